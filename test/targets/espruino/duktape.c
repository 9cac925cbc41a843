/* Runs one script in Duktape, with `print`, and with `glue` for the entry point of firmware-glue. */
#include "../../../firmware-glue/blob/entry.h"
#include <duktape.h>
#include <stdio.h>

static duk_ret_t print(duk_context *js)
{
    puts(duk_safe_to_string(js, 0));
    return 0;
}

static duk_ret_t glue(duk_context *js)
{
    uint8_t *buffer = duk_require_buffer_data(js, 1, NULL), *secret = duk_get_buffer_data(js, 3, NULL);
    duk_push_int(js, saip_call(duk_require_uint(js, 0), buffer, duk_require_uint(js, 2), secret));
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
    duk_push_c_function(js, glue, 4);
    duk_put_global_string(js, "glue");
    int failed = duk_peval_string(js, script) != 0;
    if (failed) fprintf(stderr, "%s\n", duk_safe_to_stacktrace(js, -1));
    duk_destroy_heap(js);
    return failed;
}
