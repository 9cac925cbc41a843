/* Each status in words. A firmware that never asks for them is linked without them. */
#include "saip_agent_internal.h"

/* In the order of their numbers. One string needs no table of addresses, which position-independent code could not keep constant. */
static const char WORDS[] = "Done\0"
                            "Nothing to send yet; wait\0"
                            "The outbox is empty\0"
                            "The receiver refused it; see the reason\0"
                            "No valid receipt; check the receiver's key\0"
                            "The buffer is too small; see the length\0"
                            "The message is too large; split it\0"
                            "A callback, boot_count, the mode or the flash's geometry is wrong\0"
                            "The identity is missing or damaged; export it again\0"
                            "The key is not the record's, or did not sign\0"
                            "The board lacks the record's MAC; enrol it again\0"
                            "The audience, method, path, topic or body is malformed\0"
                            "The path is outside the intent\0"
                            "The intent's rate is used up; wait\0"
                            "The outbox is full; let it drain\0"
                            "The flash failed; try again\0"
                            "Written by a later release, or for another geometry\0"
                            "Unknown status";

const char *saip_status_text(saip_status status)
{
    const char *words = WORDS;
    for (unsigned i = 0; i < (unsigned)status && i <= SAIP_OTHER_FORMAT; i++) words += saip_length(words) + 1;
    return words;
}
