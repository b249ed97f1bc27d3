/* A host in C: it gives a guest one function, calls the guest, and survives its trap.
 *
 *     cargo build --release -p hotphi-c
 *     cc examples/host.c -Ic/include target/release/libhotphi.a -lm -o host
 */

#include <stdio.h>
#include <stdlib.h>

#include "hotphi.h"

static const char GUEST[] =
    "(module"
    "  (import \"host\" \"say\" (func $say (param i32 i32)))"
    "  (memory (export \"memory\") 1)"
    "  (data (i32.const 16) \"dividing\")"
    "  (func (export \"divide\") (param i32 i32) (result i32)"
    "    (call $say (i32.const 16) (i32.const 8))"
    "    (i32.div_s (local.get 0) (local.get 1))))";

static void check(hotphi_error_t *error) {
    if (error) {
        fprintf(stderr, "error: %s\n", hotphi_error_message(error));
        exit(1);
    }
}

/* Prints a string of the guest's, whose address and length cannot be trusted. */
static hotphi_error_t *say(void *env, hotphi_store_t *caller, const hotphi_value_t *params, hotphi_value_t *results) {
    size_t start = (uint32_t)params[0].of.i32, length = (uint32_t)params[1].of.i32, size;
    hotphi_handle_t memory;
    uint8_t *bytes;
    hotphi_error_t *error = hotphi_caller_export(caller, "memory", &memory);
    (void)results;
    if (error || (error = hotphi_memory_data(caller, memory, &bytes, &size))) return error;
    if (start > size || length > size - start) return hotphi_error_new("the string is outside the memory");
    fwrite(bytes + start, 1, length, env);
    fputc('\n', env);
    return NULL;
}

int main(void) {
    hotphi_engine_t *engine;
    hotphi_module_t *module;
    check(hotphi_engine_new(NULL, &engine));
    check(hotphi_module_new(engine, GUEST, sizeof GUEST - 1, &module));

    hotphi_linker_t *linker = hotphi_linker_new(engine);
    hotphi_type_t string[] = {HOTPHI_I32, HOTPHI_I32};
    check(hotphi_linker_define_func(linker, "host", "say", string, 2, NULL, 0, say, stdout, NULL));

    hotphi_store_t *store = hotphi_store_new(engine, NULL);
    hotphi_handle_t instance, divide;
    check(hotphi_linker_instantiate(linker, store, module, &instance));
    check(hotphi_instance_export(store, instance, "divide", &divide));

    for (int divisor = 0; divisor <= 2; divisor += 2) {
        hotphi_value_t params[] = {{HOTPHI_I32, {.i32 = 84}}, {HOTPHI_I32, {.i32 = divisor}}}, result;
        hotphi_error_t *error = hotphi_func_call(store, divide, params, 2, &result, 1);
        if (error) {
            puts(hotphi_error_message(error));
            hotphi_error_delete(error);
        } else {
            printf("%d\n", result.of.i32);
        }
    }

    hotphi_store_delete(store);
    hotphi_linker_delete(linker);
    hotphi_module_delete(module);
    hotphi_engine_delete(engine);
    return 0;
}
