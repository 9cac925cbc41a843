/*
 * Rolling keys, message ids and attempts. A board's generator may give the same numbers at every boot, so these are a hash
 * of it, of a secret, of counts that never repeat, and of the request. The secret hides them, and any of the others keeps two draws apart.
 */
#include "saip_agent_internal.h"

SAIP_NOINLINE static void hash_everything(saip_agent *agent, const saip_attempt *attempt, saip_drawn *drawn)
{
    const saip_config *config = &agent->config;
    const uint32_t counts[] = {config->boot_count, agent->epoch[0], agent->epoch[1], ++agent->draws, attempt->ts, attempt->signed_at};
    saip_sha512_state state;
    saip_writer writer;
    saip_wipe(drawn->seed, sizeof drawn->seed);
    if (config->random) config->random(config->context, drawn->seed, sizeof drawn->seed);

    saip_sha512_start(&state);
    saip_writer_to_sha512(&writer, &state);
    saip_put(&writer, config->identity->secret, 32);
    saip_put(&writer, drawn->seed, sizeof drawn->seed);
    saip_put(&writer, counts, sizeof counts);
    saip_put(&writer, attempt->message, sizeof attempt->message);
    saip_put(&writer, attempt->digest, sizeof attempt->digest);
    saip_put_text(&writer, saip_method_of(&attempt->route));
    saip_put_path(&writer, &attempt->route, 0);
    saip_put_byte(&writer, 0);
    saip_put_text(&writer, attempt->route.audience);
    saip_sha512_finish((uint8_t *)drawn, &state);
}

void saip_draw(saip_agent *agent, const saip_attempt *attempt, saip_drawn *drawn)
{
    hash_everything(agent, attempt, drawn);
    saip_wipe_stack();
}
