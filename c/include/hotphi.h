/* hotphi: a bytecode and WebAssembly VM with a tiered JIT.
 *
 * Errors     A function that can fail returns an error, which the caller deletes, or NULL if it succeeded. Only then
 *            has it written through its `out` pointers.
 * Ownership  What a `_new` function makes, the matching `_delete` frees; deleting NULL does nothing. Objects keep what
 *            they need of each other, so they can be deleted in any order. Arguments are only borrowed.
 * Pointers   None may be NULL, unless it says so or it is to an array of no elements. Names are UTF-8.
 * Threads    Engines, modules, interrupts and finished linkers may be shared. A store is used by one thread at a time.
 * Growth     Later releases may add functions, and values to the enumerations. No structure changes its size.
 */

#ifndef HOTPHI_H
#define HOTPHI_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct hotphi_error hotphi_error_t;
typedef struct hotphi_config hotphi_config_t;
typedef struct hotphi_engine hotphi_engine_t;
typedef struct hotphi_module hotphi_module_t;
typedef struct hotphi_linker hotphi_linker_t;
typedef struct hotphi_store hotphi_store_t;
typedef struct hotphi_interrupt hotphi_interrupt_t;
typedef struct hotphi_wasi hotphi_wasi_t;

/* Names an instance, a function, a memory, a table, a global or an external reference, for as long as its store lives.
 * One of another store or another kind is an error. All zeros is the null reference. */
typedef struct hotphi_handle {
    uint64_t store;
    uint64_t index;
} hotphi_handle_t;

typedef uint32_t hotphi_type_t;
enum { HOTPHI_I32 = 0, HOTPHI_I64 = 1, HOTPHI_F32 = 2, HOTPHI_F64 = 3, HOTPHI_FUNCREF = 4, HOTPHI_EXTERNREF = 5 };

typedef struct hotphi_value {
    hotphi_type_t type;
    union {
        int32_t i32;
        int64_t i64;
        float f32;
        double f64;
        hotphi_handle_t ref;
    } of;
} hotphi_value_t;

/* Errors */

enum {
    HOTPHI_ERROR_HOST = 0,        /* from hotphi_error_new, or of no other kind */
    HOTPHI_ERROR_LOAD = 1,        /* a module is malformed or invalid */
    HOTPHI_ERROR_LINK = 2,        /* an import or an export is missing, or has the wrong type */
    HOTPHI_ERROR_TRAP = 3,        /* the guest did what it must not */
    HOTPHI_ERROR_OUT_OF_FUEL = 4,
    HOTPHI_ERROR_INTERRUPT = 5,   /* its time is up, or another thread asked */
    HOTPHI_ERROR_LIMIT = 6,       /* a limit was reached, or the system has no more of something */
    HOTPHI_ERROR_COMPILE = 7,     /* a function could not be compiled, on a tier with no fall-back */
    HOTPHI_ERROR_USAGE = 8,       /* a value of the wrong type, a handle of another store, or the like */
    HOTPHI_ERROR_EXIT = 9         /* the guest called WASI's proc_exit */
};

/* For a host function to return. */
hotphi_error_t *hotphi_error_new(const char *message);
void hotphi_error_delete(hotphi_error_t *error);
uint32_t hotphi_error_kind(const hotphi_error_t *error);
/* The cause, and on further lines the guest's backtrace. It lives as long as the error. */
const char *hotphi_error_message(const hotphi_error_t *error);
/* The status of a HOTPHI_ERROR_EXIT, or else -1. */
int32_t hotphi_error_exit_status(const hotphi_error_t *error);

/* Engines and modules */

enum { HOTPHI_TIER_AUTO = 0, HOTPHI_TIER_INTERP = 1, HOTPHI_TIER_QUICK = 2, HOTPHI_TIER_OPT = 3 };

hotphi_config_t *hotphi_config_new(void);
void hotphi_config_delete(hotphi_config_t *config);
hotphi_error_t *hotphi_config_tier(hotphi_config_t *config, uint32_t tier);
/* With none, the guest's own thread compiles. */
void hotphi_config_compiler_threads(hotphi_config_t *config, size_t threads);
/* For hotphi_store_set_fuel. */
void hotphi_config_consume_fuel(hotphi_config_t *config, bool enable);
/* For hotphi_store_set_timeout and hotphi_interrupt_new. */
void hotphi_config_interruptible(hotphi_config_t *config, bool enable);
/* The bytes for a guest's frames: 8 MiB by default. */
void hotphi_config_max_stack(hotphi_config_t *config, size_t bytes);

/* `config` may be NULL, for the defaults. */
hotphi_error_t *hotphi_engine_new(const hotphi_config_t *config, hotphi_engine_t **out);
void hotphi_engine_delete(hotphi_engine_t *engine);

/* Loads a .wasm, .wat, .hpb or .hpa file, told apart by its content. */
hotphi_error_t *hotphi_module_new(const hotphi_engine_t *engine, const void *bytes, size_t size, hotphi_module_t **out);
void hotphi_module_delete(hotphi_module_t *module);

/* Stores */

/* A store owns instances. `data` is the host's own, and may be NULL. */
hotphi_store_t *hotphi_store_new(const hotphi_engine_t *engine, void *data);
void hotphi_store_delete(hotphi_store_t *store);
void *hotphi_store_data(const hotphi_store_t *store);
/* The most bytes in each memory and elements in each table, from now on. SIZE_MAX is no limit. */
void hotphi_store_set_limits(hotphi_store_t *store, size_t memory_bytes, size_t table_elements);
/* One unit for each bytecode instruction. A store begins with none. */
hotphi_error_t *hotphi_store_set_fuel(hotphi_store_t *store, uint64_t fuel);
hotphi_error_t *hotphi_store_get_fuel(const hotphi_store_t *store, uint64_t *out);
/* Once so long has passed, every call fails until this is set again. UINT64_MAX is never. */
hotphi_error_t *hotphi_store_set_timeout(hotphi_store_t *store, uint64_t milliseconds);

/* A way to stop the store's guest from another thread. It may outlive the store. */
hotphi_error_t *hotphi_interrupt_new(const hotphi_store_t *store, hotphi_interrupt_t **out);
void hotphi_interrupt_delete(hotphi_interrupt_t *interrupt);
/* Stops the running call, or else the next one. It takes a lock, so a signal handler must not call it. */
void hotphi_interrupt_raise(const hotphi_interrupt_t *interrupt);

/* Linking */

/* A host function. Its results come with their types set. It returns NULL, or an error that stops the guest and that
 * hotphi takes over. It must not longjmp or throw.
 *
 * `caller` stands for the store until the function returns: use it and not the store itself, and do not delete it. */
typedef hotphi_error_t *(*hotphi_callback_t)(void *env, hotphi_store_t *caller, const hotphi_value_t *params,
                                             hotphi_value_t *results);

hotphi_linker_t *hotphi_linker_new(const hotphi_engine_t *engine);
void hotphi_linker_delete(hotphi_linker_t *linker);
/* `finalize` may be NULL. It is given `env` once no linker or store has the function, even if this fails. */
hotphi_error_t *hotphi_linker_define_func(hotphi_linker_t *linker, const char *module, const char *name,
                                          const hotphi_type_t *params, size_t param_count,
                                          const hotphi_type_t *results, size_t result_count,
                                          hotphi_callback_t callback, void *env, void (*finalize)(void *env));
/* Defines every export of `instance`, for modules that are instantiated in the same store. */
hotphi_error_t *hotphi_linker_define_instance(hotphi_linker_t *linker, const hotphi_store_t *store, const char *module,
                                              hotphi_handle_t instance);
/* Defines WASI preview 1. A guest sees only what hotphi_store_set_wasi gives it. */
hotphi_error_t *hotphi_linker_define_wasi(hotphi_linker_t *linker);
/* Makes an instance, and runs its start function. */
hotphi_error_t *hotphi_linker_instantiate(const hotphi_linker_t *linker, hotphi_store_t *store,
                                          const hotphi_module_t *module, hotphi_handle_t *out);

/* What is in a store */

hotphi_error_t *hotphi_instance_export(hotphi_store_t *store, hotphi_handle_t instance, const char *name,
                                       hotphi_handle_t *out);
/* Within a host function, an export of the instance that called it. */
hotphi_error_t *hotphi_caller_export(hotphi_store_t *caller, const char *name, hotphi_handle_t *out);

hotphi_error_t *hotphi_func_call(hotphi_store_t *store, hotphi_handle_t func, const hotphi_value_t *params,
                                 size_t param_count, hotphi_value_t *results, size_t result_count);

/* The bytes may move whenever a guest runs or the memory grows. */
hotphi_error_t *hotphi_memory_data(hotphi_store_t *store, hotphi_handle_t memory, uint8_t **out, size_t *out_size);
/* A page has 64 KiB. */
hotphi_error_t *hotphi_memory_grow(hotphi_store_t *store, hotphi_handle_t memory, uint64_t pages);

hotphi_error_t *hotphi_global_get(hotphi_store_t *store, hotphi_handle_t global, hotphi_value_t *out);
hotphi_error_t *hotphi_global_set(hotphi_store_t *store, hotphi_handle_t global, const hotphi_value_t *value);

hotphi_error_t *hotphi_table_get(hotphi_store_t *store, hotphi_handle_t table, uint64_t index, hotphi_value_t *out);
hotphi_error_t *hotphi_table_set(hotphi_store_t *store, hotphi_handle_t table, uint64_t index,
                                 const hotphi_value_t *value);

/* A pointer of the host's, perhaps NULL, that a guest can hold and pass on. */
hotphi_error_t *hotphi_externref_new(hotphi_store_t *store, void *data, hotphi_handle_t *out);
hotphi_error_t *hotphi_externref_data(const hotphi_store_t *store, hotphi_handle_t ref, void **out);

/* WASI */

/* Begins with no arguments, variables or folders, an empty input, and output that goes nowhere. */
hotphi_wasi_t *hotphi_wasi_new(void);
void hotphi_wasi_delete(hotphi_wasi_t *wasi);
/* The first is the program's name. */
void hotphi_wasi_arg(hotphi_wasi_t *wasi, const char *arg);
void hotphi_wasi_env(hotphi_wasi_t *wasi, const char *key, const char *value);
/* Grants the folder `host`, which the guest knows as `guest`. */
hotphi_error_t *hotphi_wasi_dir(hotphi_wasi_t *wasi, const char *host, const char *guest, bool read_only);
/* Shares the process's three standard streams. The guest's writes do not pass through C's buffers. */
void hotphi_wasi_inherit_stdio(hotphi_wasi_t *wasi);
/* Takes standard input from a copy of these bytes. */
void hotphi_wasi_stdin(hotphi_wasi_t *wasi, const void *bytes, size_t size);
/* Hands what the guest writes to a function, which must not use the store. It returns false for a closed pipe. */
typedef bool (*hotphi_writer_t)(void *env, const uint8_t *bytes, size_t size);
void hotphi_wasi_stdout(hotphi_wasi_t *wasi, hotphi_writer_t writer, void *env);
void hotphi_wasi_stderr(hotphi_wasi_t *wasi, hotphi_writer_t writer, void *env);
/* Moves all that into the store, and leaves `wasi` as new. */
void hotphi_store_set_wasi(hotphi_store_t *store, hotphi_wasi_t *wasi);

#ifdef __cplusplus
}
#endif

#endif
