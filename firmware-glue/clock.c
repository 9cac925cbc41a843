/* The time to sign, and the count of requests in each window of the intent's rate. */
#include "saip_agent_internal.h"

/* A receipt's time is cut to whole seconds, and clocks that agree this well are left alone. */
enum { SLACK_SECONDS = 2 };
/* A receiver counts a time for this long after it has seen a later one. */
enum { MEMORY_SECONDS = 600 };
#define TIMELY_MS 30000u

uint32_t saip_milliseconds(saip_agent *agent)
{
    uint32_t now = agent->config.milliseconds ? agent->config.milliseconds(agent->config.context) : 0;
    uint32_t passed = (now - agent->second_began) / 1000;
    agent->seconds += passed;
    agent->second_began += 1000 * passed;
    return now;
}

uint32_t saip_time(saip_agent *agent)
{
    saip_milliseconds(agent);
    return agent->seconds;
}

/* A clock that was never set stays in 1970: nobody can hold such a request back and release it later. */
void saip_set_time(saip_agent *agent, uint32_t seconds)
{
    agent->second_began = saip_milliseconds(agent);
    agent->seconds = seconds >= SAIP_EARLIEST ? seconds : 0;
}

/* The receipt was made at some moment of the wait. The earliest is taken, so that no delay can put us ahead. */
void saip_hear_time(saip_agent *agent, uint32_t time, uint32_t took_ms)
{
    uint32_t ahead_by = saip_time(agent) + SLACK_SECONDS - time; /* wraps if we are behind */
    if (took_ms <= TIMELY_MS && ahead_by > took_ms / 1000 + 2 * SLACK_SECONDS) saip_set_time(agent, time);
}

/* A request from before the clock was set is refused as stale, and no receiver counts it. */
static int is_counted(const saip_agent *agent, uint32_t ts) { return agent->rate_seconds && ts >= SAIP_EARLIEST; }

uint32_t saip_rate_wait_ms(saip_agent *agent)
{
    uint32_t now = saip_milliseconds(agent), seconds = agent->rate_seconds;
    if (!is_counted(agent, agent->seconds)) return 0;
    uint32_t window = agent->seconds / seconds, open_at = 0;
    for (int i = 0; i < 2; i++) {
        const saip_tally *tally = &agent->tallies[i];
        /* After a step back, the windows up to one that we have used may be used too. */
        if (tally->window > window && tally->window * seconds - agent->seconds <= MEMORY_SECONDS) open_at = tally->window;
        else if (tally->window == window && tally->count >= agent->rate_count) open_at = window + 1;
        if (open_at) return 1000 * (open_at * seconds - agent->seconds) - (now - agent->second_began);
    }
    return 0;
}

/* Two windows are kept, so that one request under a wrong clock does not forget the true window's count. */
int saip_count_request(saip_agent *agent, uint32_t ts)
{
    if (!is_counted(agent, ts)) return 0;
    saip_tally *latest = &agent->tallies[0], *other = &agent->tallies[1];
    uint32_t window = ts / agent->rate_seconds;
    if (latest->window != window) {
        uint32_t count = other->window == window ? other->count : 0;
        other->window = latest->window;
        other->count = latest->count;
        latest->window = window;
        latest->count = count;
    }
    latest->count++;
    return 1;
}
