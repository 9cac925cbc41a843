/* On an ATmega2560, where int has 16 bits: prints known answers for GIVEN_SEED and GIVEN_MESSAGE, in hex, a line each. */
#include "../../firmware-glue/saip_glue.h"
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>

static void put(char letter)
{
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = (uint8_t)letter;
}

static void print(const uint8_t *bytes, size_t length)
{
    char text[2];
    put('<');
    for (; length--; put(text[0]), put(text[1])) saip_hex(text, bytes++, 1);
    put('>');
    put('\n');
}

static const uint8_t seed[] = {GIVEN_SEED}, message[] = {GIVEN_MESSAGE};

int main(void)
{
    saip_key_pair pair;
    uint8_t key[32], bytes[64], verdicts[2];
    char text[88];
    UCSR0B = 1 << TXEN0;
    saip_key_pair_from_seed(&pair, seed);
    saip_public_key(key, &pair);
    print(key, 32);
    saip_sign(bytes, &pair, message, sizeof message);
    print((const uint8_t *)text, saip_base64(text, bytes, 64));
    verdicts[0] = (uint8_t)saip_verify(bytes, key, message, sizeof message);
    verdicts[1] = (uint8_t)saip_verify(bytes, key, message, sizeof message - 1);
    print(verdicts, 2);
    saip_sha256(bytes, message, sizeof message);
    print(bytes, 32);
    cli(); /* Sleeping with interrupts off ends the simulation. */
    sleep_mode();
}
