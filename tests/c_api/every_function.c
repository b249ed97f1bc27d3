/* Uses every function of the header, rightly and wrongly. */

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "hotphi.h"

#define OK(call) expect(__LINE__, call, -1, "")
#define FAILS(call, kind, words) expect(__LINE__, call, HOTPHI_ERROR_##kind, words)

static void expect(int line, hotphi_error_t *error, int kind, const char *words) {
    const char *message = error ? hotphi_error_message(error) : "no error";
    if ((error ? (int)hotphi_error_kind(error) : -1) != kind || !strstr(message, words)) {
        fprintf(stderr, "line %d: %s\n", line, message);
        exit(1);
    }
    hotphi_error_delete(error);
}

static const char GUEST[] =
    "(module (import \"host\" \"back\" (func $back (param i32) (result i32)))"
    "  (import \"wasi_snapshot_preview1\" \"fd_read\" (func $read (param i32 i32 i32 i32) (result i32)))"
    "  (import \"wasi_snapshot_preview1\" \"fd_write\" (func $write (param i32 i32 i32 i32) (result i32)))"
    "  (import \"wasi_snapshot_preview1\" \"args_get\" (func $args (param i32 i32) (result i32)))"
    "  (import \"wasi_snapshot_preview1\" \"environ_get\" (func $environ (param i32 i32) (result i32)))"
    "  (import \"wasi_snapshot_preview1\" \"fd_prestat_dir_name\" (func $dir (param i32 i32 i32) (result i32)))"
    "  (import \"wasi_snapshot_preview1\" \"proc_exit\" (func $exit (param i32)))"
    "  (memory (export \"memory\") 1) (data (i32.const 0) \"\\40\\00\\00\\00\\05\")"
    "  (table (export \"table\") 1 funcref) (global (export \"global\") (mut f64) (f64.const 1.5))"
    "  (func (export \"down\") (param i32) (result i32) (i32.add (call $back (local.get 0)) (i32.const 1)))"
    "  (func (export \"reverse\") (param i64 f32 externref) (result externref f32 i64)"
    "    (local.get 2) (local.get 1) (local.get 0))"
    "  (func $spin (export \"spin\") (loop (br 0)))"
    "  (func (export \"fail\") unreachable)"
    "  (func (export \"_start\")"
    "    (drop (call $args (i32.const 16) (i32.const 100))) (drop (call $environ (i32.const 16) (i32.const 105)))"
    "    (drop (call $dir (i32.const 3) (i32.const 109) (i32.const 5)))"
    "    (drop (call $read (i32.const 0) (i32.const 0) (i32.const 1) (i32.const 8)))"
    "    (drop (call $write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 8)))"
    "    (call $exit (call $write (i32.const 2) (i32.const 0) (i32.const 1) (i32.const 8)))))";
static const char IMPORTER[] = "(module (import \"first\" \"fail\" (func)) (start 0))";

static hotphi_error_t *back(void *env, hotphi_store_t *caller, const hotphi_value_t *params, hotphi_value_t *results) {
    hotphi_value_t less = {HOTPHI_I32, {.i32 = params[0].of.i32 - 1}};
    hotphi_handle_t down;
    assert(hotphi_store_data(caller) == env && results[0].type == HOTPHI_I32 && results[0].of.i32 == 0);
    if (params[0].of.i32 == -1) return hotphi_error_new("negative");
    if (params[0].of.i32 == -2) results[0] = (hotphi_value_t){HOTPHI_I64, {.i64 = 0}};
    if (params[0].of.i32 <= 0) return NULL;
    OK(hotphi_caller_export(caller, "down", &down));
    return hotphi_func_call(caller, down, &less, 1, results, 1);
}

static void count(void *env) {
    ++*(int *)env;
}

static bool collect(void *env, const uint8_t *bytes, size_t size) {
    return env && strncat(env, (const char *)bytes, size);
}

static hotphi_store_t *store;
static hotphi_handle_t instance;

static hotphi_handle_t export(const char *name) {
    hotphi_handle_t handle;
    OK(hotphi_instance_export(store, instance, name, &handle));
    return handle;
}

static hotphi_error_t *run(const char *name) {
    return hotphi_func_call(store, export(name), NULL, 0, NULL, 0);
}

static hotphi_error_t *down(int32_t from) {
    hotphi_value_t value = {HOTPHI_I32, {.i32 = from}};
    hotphi_error_t *error = hotphi_func_call(store, export("down"), &value, 1, &value, 1);
    assert(error || value.of.i32 == from + 1);
    return error;
}

static void calls(void) {
    hotphi_value_t values[] = {{HOTPHI_I64, {.i64 = INT64_MIN}}, {HOTPHI_F32, {.f32 = 2.5f}}, {HOTPHI_EXTERNREF, {0}}};
    void *data;
    OK(down(100));
    FAILS(down(-1), HOST, "negative\nguest backtrace:\n   0: down");
    FAILS(down(-2), USAGE, "expected i32, found i64");
    FAILS(down(INT32_MAX), TRAP, "call stack exhausted");
    FAILS(run("down"), USAGE, "expected 1");
    FAILS(run("memory"), USAGE, "not a function");
    OK(hotphi_externref_new(store, values, &values[2].of.ref));
    OK(hotphi_func_call(store, export("reverse"), values, 3, values, 3));
    OK(hotphi_externref_data(store, values[0].of.ref, &data));
    assert(data == values && values[1].of.f32 == 2.5f && values[2].type == HOTPHI_I64 && values[2].of.i64 == INT64_MIN);
}

static void objects(void) {
    hotphi_value_t value, func = {HOTPHI_FUNCREF, {.ref = export("spin")}}, nonsense = {99, {0}};
    uint8_t *bytes;
    size_t size;
    hotphi_store_set_limits(store, 2 << 16, SIZE_MAX);
    OK(hotphi_memory_grow(store, export("memory"), 1));
    FAILS(hotphi_memory_grow(store, export("memory"), 1), LIMIT, "cannot grow");
    OK(hotphi_memory_data(store, export("memory"), &bytes, &size));
    assert(size == 2 << 16 && bytes[4] == 5);

    OK(hotphi_global_set(store, export("global"), &(hotphi_value_t){HOTPHI_F64, {.f64 = -0.25}}));
    FAILS(hotphi_global_set(store, export("global"), &nonsense), USAGE, "no type 99");
    OK(hotphi_global_get(store, export("global"), &value));
    assert(value.type == HOTPHI_F64 && value.of.f64 == -0.25);

    OK(hotphi_table_get(store, export("table"), 0, &value));
    assert(value.type == HOTPHI_FUNCREF && value.of.ref.store == 0);
    OK(hotphi_table_set(store, export("table"), 0, &func));
    OK(hotphi_table_get(store, export("table"), 0, &value));
    assert(!memcmp(&value.of.ref, &func.of.ref, sizeof func.of.ref));
    FAILS(hotphi_table_get(store, export("table"), 1, &value), TRAP, "out of bounds");
    FAILS(hotphi_instance_export(store, instance, "absent", &value.of.ref), LINK, "`absent`");
    FAILS(hotphi_caller_export(store, "memory", &value.of.ref), USAGE, "host function");
}

static void budgets(void) {
    hotphi_interrupt_t *interrupt;
    uint64_t fuel;
    OK(hotphi_store_set_fuel(store, 100000));
    FAILS(run("spin"), OUT_OF_FUEL, "spin");
    OK(hotphi_store_get_fuel(store, &fuel));
    assert(fuel == 0);
    OK(hotphi_store_set_fuel(store, UINT64_MAX));
    OK(hotphi_store_set_timeout(store, 20));
    FAILS(run("spin"), INTERRUPT, "interrupted");
    OK(hotphi_store_set_timeout(store, UINT64_MAX));
    OK(hotphi_interrupt_new(store, &interrupt));
    hotphi_interrupt_raise(interrupt);
    FAILS(run("spin"), INTERRUPT, "interrupted");
    hotphi_interrupt_delete(interrupt);
    OK(down(1));
}

static void system_interface(void) {
    hotphi_wasi_t *wasi = hotphi_wasi_new();
    char output[16] = "";
    uint8_t *bytes;
    size_t size;
    hotphi_wasi_arg(wasi, "prog");
    hotphi_wasi_env(wasi, "A", "1");
    FAILS(hotphi_wasi_dir(wasi, "no such folder", "/", false), HOST, "no such folder");
    OK(hotphi_wasi_dir(wasi, ".", "/here", true));
    hotphi_wasi_inherit_stdio(wasi);
    hotphi_wasi_stdin(wasi, "hello, world", 12);
    hotphi_wasi_stdout(wasi, collect, output);
    hotphi_wasi_stderr(wasi, collect, NULL);
    hotphi_store_set_wasi(store, wasi);
    hotphi_wasi_delete(wasi);

    hotphi_error_t *error = run("_start");
    assert(hotphi_error_exit_status(error) == 64 /* EPIPE */ && !strcmp(output, "hello"));
    FAILS(error, EXIT, "64");
    OK(hotphi_memory_data(store, export("memory"), &bytes, &size));
    assert(!memcmp(bytes + 100, "prog\0A=1\0/here", 14));
}

int main(void) {
    hotphi_config_t *config = hotphi_config_new();
    hotphi_engine_t *engine;
    hotphi_module_t *module, *importer;
    hotphi_type_t i32 = HOTPHI_I32;
    hotphi_handle_t unused;
    int finalized = 0;
    FAILS(hotphi_config_tier(config, 99), USAGE, "no tier 99");
    OK(hotphi_config_tier(config, HOTPHI_TIER_AUTO));
    hotphi_config_compiler_threads(config, 0);
    hotphi_config_consume_fuel(config, true);
    hotphi_config_interruptible(config, true);
    hotphi_config_max_stack(config, 1);
    FAILS(hotphi_engine_new(config, &engine), USAGE, "stack");
    hotphi_config_max_stack(config, 1 << 20);
    OK(hotphi_engine_new(config, &engine));
    hotphi_config_delete(config);
    FAILS(hotphi_module_new(engine, "(module (", 9, &module), LOAD, "1:10");
    OK(hotphi_module_new(engine, GUEST, sizeof GUEST - 1, &module));
    OK(hotphi_module_new(engine, IMPORTER, sizeof IMPORTER - 1, &importer));

    hotphi_linker_t *linker = hotphi_linker_new(engine);
    hotphi_store_t *other = hotphi_store_new(engine, NULL);
    store = hotphi_store_new(engine, &finalized);
    hotphi_engine_delete(engine);
    OK(hotphi_store_set_fuel(store, UINT64_MAX));
    FAILS(hotphi_linker_instantiate(linker, store, module, &instance), LINK, "`host::back`");
    OK(hotphi_linker_define_wasi(linker));
    OK(hotphi_linker_define_func(linker, "host", "back", &i32, 1, &i32, 1, back, &finalized, count));
    FAILS(hotphi_linker_define_func(linker, "host", "\xff", NULL, 0, NULL, 0, back, &finalized, count), USAGE, "UTF-8");
    OK(hotphi_linker_instantiate(linker, store, module, &instance));
    OK(hotphi_linker_instantiate(linker, other, module, &unused));
    FAILS(hotphi_instance_export(other, instance, "down", &unused), USAGE, "not an instance of this store");
    OK(hotphi_linker_define_instance(linker, store, "first", instance));
    FAILS(hotphi_linker_instantiate(linker, store, importer, &unused), TRAP, "unreachable");
    hotphi_store_delete(other);
    hotphi_linker_delete(linker);
    hotphi_module_delete(importer);
    hotphi_module_delete(module);
    hotphi_module_delete(NULL);

    calls();
    objects();
    budgets();
    system_interface();
    assert(finalized == 1);
    hotphi_store_delete(store);
    assert(finalized == 2);
    puts("done");
    return 0;
}
