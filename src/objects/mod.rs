//! The things that instances import and export.

mod global;
mod memory;
mod table;

use hotphi_vm::bytecode::Limits;
use hotphi_vm::runtime as vm;

pub use global::Global;
pub use memory::{Memory, MemoryAccessError};
pub use table::Table;

use crate::store::RawStore;
use crate::{AsContext, Error, ExternType, Func, Result};

macro_rules! kinds {
    ($($kind:ident, $into:ident, $noun:literal;)*) => {
        /// An import or an export.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Extern {$(
            #[doc = concat!("A ", $noun, ".")]
            $kind($kind),
        )*}

        impl Extern {
            $(
                #[doc = concat!("The ", $noun, ", if it is one.")]
                pub fn $into(self) -> Option<$kind> {
                    if let Extern::$kind(item) = self { Some(item) } else { None }
                }
            )*

            /// Its type, with its present size as the minimum.
            #[track_caller]
            pub fn ty(&self, store: impl AsContext) -> ExternType {
                match self {
                    $(Extern::$kind(item) => ExternType::$kind(item.ty(store)),)*
                }
            }

            pub(crate) fn from_vm(store: &RawStore, item: vm::Extern) -> Extern {
                match item {
                    $(vm::Extern::$kind(item) => Extern::$kind($kind(store.handle(item))),)*
                }
            }

            pub(crate) fn to_vm(self, store: &RawStore) -> Result<vm::Extern> {
                match self {
                    $(Extern::$kind(item) => store.open(item.0).map(vm::Extern::$kind),)*
                }
            }
        }

        $(impl From<$kind> for Extern {
            fn from(item: $kind) -> Self {
                Extern::$kind(item)
            }
        })*
    };
}

kinds! {
    Func, into_func, "function";
    Global, into_global, "global";
    Table, into_table, "table";
    Memory, into_memory, "memory";
}

/// Fails unless the minimum, the maximum and `most` are in order.
fn check_limits(Limits { min, max }: Limits, most: u64) -> Result<()> {
    match max {
        Some(max) if min > max => Err(Error::usage(format!("the minimum, {min}, is over the maximum, {max}"))),
        _ if u64::from(max.unwrap_or(min)) > most => Err(Error::usage(format!("no size may be over {most}"))),
        _ => Ok(()),
    }
}
