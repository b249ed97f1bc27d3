//! The engine under test, under one name. This is all that differs between the three builds of a host.

#[cfg(feature = "hotphi")]
pub use hotphi::*;
#[cfg(feature = "wasmi")]
pub use wasmi::*;
#[cfg(feature = "wasmtime")]
pub use wasmtime::*;

pub type Outcome<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

pub fn instantiate<T: 'static>(linker: &Linker<T>, store: &mut Store<T>, module: &Module) -> Outcome<Instance> {
    #[cfg(feature = "wasmi")]
    return Ok(linker.instantiate_and_start(store, module)?);
    #[cfg(not(feature = "wasmi"))]
    Ok(linker.instantiate(store, module)?)
}
