/* Picks the lines of receipts out of whatever else a serial port carries. */
#include "saip_agent_internal.h"

static const char MARK[] = "SAIP<";
enum { MARK_LENGTH = sizeof MARK - 1 };

/* `marked` counts how much of a mark has just gone by. `length` is 0 until there has been a whole one on this line. */
size_t saip_line_add(saip_line_reader *reader, uint8_t byte)
{
    size_t length = reader->length;
    reader->marked = byte == (uint8_t)MARK[reader->marked] ? (uint8_t)(reader->marked + 1) : byte == (uint8_t)MARK[0];
    if (reader->marked == MARK_LENGTH) {
        saip_copy(reader->text, (const uint8_t *)MARK, MARK_LENGTH);
        reader->length = MARK_LENGTH;
        reader->marked = 0;
    } else if (byte == '\n' || length == sizeof reader->text) {
        reader->length = 0;
    } else if (length) {
        reader->text[reader->length++] = byte;
    }
    return byte == '\n' ? length : 0;
}
