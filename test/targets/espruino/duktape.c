/* Runs one script in Duktape, with `print` and `readLine`, and with `glue` for the entry point of the blob. */
#include "../../../firmware-glue/blob/module.h"
#include "../../../firmware-glue/saip_agent_internal.h"
#include <duktape.h>
#include <stdio.h>
#include <string.h>

/* The vectors fix the rolling key and the nonce. */
static saip_drawn fixed;
static int is_fixed;

void __real_saip_draw(saip_agent *agent, const saip_attempt *attempt, saip_drawn *drawn);
void __wrap_saip_draw(saip_agent *agent, const saip_attempt *attempt, saip_drawn *drawn)
{
    if (is_fixed) *drawn = fixed;
    else __real_saip_draw(agent, attempt, drawn);
}

static duk_ret_t fix_draw(duk_context *js)
{
    memcpy(&fixed, duk_require_buffer_data(js, 0, NULL), offsetof(saip_drawn, unused));
    is_fixed = 1;
    return 0;
}

static duk_ret_t read_line(duk_context *js)
{
    char line[1024] = "";
    fflush(stdout);
    duk_push_string(js, fgets(line, sizeof line, stdin));
    return 1;
}

static duk_ret_t print(duk_context *js)
{
    puts(duk_safe_to_string(js, 0));
    return 0;
}

static duk_ret_t glue(duk_context *js)
{
    uint8_t *buffer = duk_require_buffer_data(js, 1, NULL), *secret = duk_get_buffer_data(js, 3, NULL);
    duk_push_int(js, saip_module_call(duk_require_uint(js, 0), buffer, duk_require_uint(js, 2), secret));
    return 1;
}

int main(int argc, char **argv)
{
    static char script[1 << 20];
    FILE *file = argc == 2 ? fopen(argv[1], "rb") : NULL;
    if (!file || fread(script, 1, sizeof script - 1, file) == 0 || fclose(file)) return 2;

    duk_context *js = duk_create_heap_default();
    duk_push_c_function(js, print, 1);
    duk_put_global_string(js, "print");
    duk_push_c_function(js, read_line, 0);
    duk_put_global_string(js, "readLine");
    duk_push_c_function(js, fix_draw, 1);
    duk_put_global_string(js, "fixDraw");
    duk_push_c_function(js, glue, 4);
    duk_put_global_string(js, "glue");
    int failed = duk_peval_string(js, script) != 0;
    if (failed) fprintf(stderr, "%s\n", duk_safe_to_stacktrace(js, -1));
    duk_destroy_heap(js);
    return failed;
}
