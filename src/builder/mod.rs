//! Makes bytecode from Rust, so that a language can run on hotphi.
//!
//! Declare functions and what they use in a [`ModuleBuilder`], in any order. Write each function as a [`Code`]:
//! registers are variables that can be assigned any number of times, and a jump may go to any label, so a front end
//! needs neither SSA nor structured control flow. `docs/bytecode.md` says what the instructions mean, and
//! `examples/tiny_language.rs` is a whole compiler.
//!
//! Nothing fails or panics along the way. [`ModuleBuilder::finish`] verifies the module and reports the first mistake.
//!
//! ```
//! use hotphi::builder::{BinaryOp, ModuleBuilder};
//! use hotphi::{Engine, Instance, Store, ValType::I64};
//!
//! let mut module = ModuleBuilder::new();
//! let factorial = module.function("factorial", &[I64], &[I64]);
//! module.export("factorial", factorial);
//!
//! let mut code = module.code(factorial);
//! let (n, product, more) = (code.param(0), code.reg(I64), code.reg(hotphi::ValType::I32));
//! let (again, test) = (code.label(), code.label());
//! code.copy(product, 1_i64);
//! code.jump(test);
//! code.bind(again);
//! code.binary(BinaryOp::I64Mul, product, product, n);
//! code.binary(BinaryOp::I64Sub, n, n, 1_i64);
//! code.bind(test);
//! code.binary(BinaryOp::I64GtS, more, n, 1_i64);
//! code.jump_if(more, again);
//! code.ret(&[product.into()]);
//! module.define(code);
//!
//! let engine = Engine::default();
//! let mut store = Store::new(&engine, ());
//! let instance = Instance::new(&mut store, &module.finish(&engine)?, &[])?;
//! let factorial = instance.get_typed_func::<i64, i64>(&mut store, "factorial")?;
//! assert_eq!(factorial.call(&mut store, 10)?, 3_628_800);
//! # Ok::<(), hotphi::Error>(())
//! ```

mod code;
mod handles;
mod instructions;
mod module;
mod order;

pub use code::Code;
pub use handles::{DataId, ElemId, FuncId, GlobalId, Item, Label, MemoryId, Operand, Reg, TableId};
pub use instructions::{BinaryOp, LoadOp, StoreOp, UnaryOp};
pub use module::ModuleBuilder;
