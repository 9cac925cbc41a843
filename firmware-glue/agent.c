/* Checks an identity, and makes an agent of it. */
#include "saip_agent_internal.h"

static saip_status open_identity(saip_agent *agent)
{
    const saip_config *config = &agent->config;
    const saip_identity *identity = config->identity;
    uint8_t published[33], own[32];
    if (!identity || !config->milliseconds) return SAIP_BAD_CONFIG;
    size_t key_length = saip_read_record(agent, identity->record, published);
    if (!key_length || !saip_is_id(identity->id) || !identity->secret) return SAIP_BAD_IDENTITY;
    if (identity->receiver_count > (identity->receivers ? SAIP_MAX_RECEIVERS : 0u)) return SAIP_BAD_IDENTITY;
    if (!identity->seed == !config->sign || (config->direct && key_length != 32)) return SAIP_BAD_CONFIG;
    /* Otherwise the proof of the MAC would be a lie. */
    if (agent->mac_type == SAIP_REAL_MAC && !(config->mac && saip_same(config->mac, agent->mac, 6))) return SAIP_MAC_MISMATCH;
    if (!identity->seed) return SAIP_OK;
    saip_key_pair_from_seed(&agent->master, identity->seed);
    saip_public_key(own, &agent->master);
    return key_length == 32 && saip_same(own, published, 32) ? SAIP_OK : SAIP_BAD_KEY;
}

saip_status saip_agent_init(saip_agent *agent, const saip_config *config)
{
    saip_wipe(agent, sizeof *agent);
    saip_copy((uint8_t *)&agent->config, (const uint8_t *)config, sizeof *config);
    saip_status status = open_identity(agent);
    /* An agent of zeros refuses every request, so one whose status was not looked at does no harm. */
    if (status != SAIP_OK) saip_wipe(agent, sizeof *agent);
    else saip_set_time(agent, 0);
    return status;
}
