/* Signs one reading, and prints its line where there is a libc to print with. */
#include <saip.h>
#if __STDC_HOSTED__
#include <stdio.h>
#endif

static uint32_t uptime(void *context)
{
    (void)context;
    return 0;
}

int main(void)
{
    static const saip_config config = {.identity = &saip_device, .milliseconds = uptime, .boot_count = 1};
    static const saip_request request = {.route = {.form = SAIP_LINE, .audience = "127.0.0.1", .path = "/telemetry/submit"},
                                         .body = (const uint8_t *)"21.5", .body_length = 4};
    static saip_agent agent;
    static uint8_t line[1024];
    size_t length;
    saip_status status = saip_agent_init(&agent, &config);
    saip_set_time(&agent, NOW);
    if (status == SAIP_OK) status = saip_sign_request(&agent, &request, NULL, line, sizeof line, &length);
#if __STDC_HOSTED__
    fputs((const char *)line, stdout);
#endif
    return status;
}
