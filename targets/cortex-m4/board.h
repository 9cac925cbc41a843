/* What the sensor needs of a board. */
#ifndef BOARD_H
#define BOARD_H

#include "saip.h"

extern const saip_flash board_flash;

uint32_t board_milliseconds(void *context);
void board_write(const void *bytes, size_t length);
int board_read(void);   /* the UART's next byte, or -1 */
void board_sleep(void); /* until a byte comes, or for a millisecond */

#endif
