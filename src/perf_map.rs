//! Tells Linux's `perf` which guest function is at which address: a line of start, size and name for each compilation.

use std::fs::{self, File};
use std::io::Write;
use std::sync::{Arc, Mutex, PoisonError};

use hotphi_vm::printable;
use hotphi_vm::runtime::Module;
use hotphi_vm::tiering::{EventKind, Listener, Request};

use crate::module::function_name;
use crate::{Context, Result};

/// The function of a request, on one line, with the loop where the code is entered.
pub fn subject(module: &Module, Request { function, osr_label, .. }: Request) -> String {
    let name = function_name(module, function).filter(|name| !name.is_empty());
    let name = name.map_or_else(|| format!("function {function}"), |name| printable(name).to_string());
    osr_label.map_or(name.clone(), |label| format!("{name} from loop L{label}"))
}

/// Writes to the map, and passes each event on to `next`.
pub fn listener(next: Option<Listener>) -> Result<Listener> {
    let map = open()?;
    Ok(Box::new(move |module, event| {
        if let EventKind::Compiled { entry, code_bytes, .. } = event.kind {
            let (name, tier) = (subject(module, event.request), event.request.tier.name());
            // One write, so that lines from several threads do not mix. A full disk must not stop the guest.
            _ = (&*map).write_all(format!("{entry:x} {code_bytes:x} {name} [{tier}]\n").as_bytes());
        }
        next.iter().for_each(|next| next(module, event));
    }))
}

/// The one map of this process.
fn open() -> Result<Arc<File>> {
    static MAP: Mutex<Option<Arc<File>>> = Mutex::new(None);
    let mut map = MAP.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(map) = &*map {
        return Ok(map.clone());
    }
    // Anyone can guess the name, so whatever is there is replaced and never written through.
    let path = format!("/tmp/perf-{}.map", std::process::id());
    _ = fs::remove_file(&path);
    let file = File::options().append(true).create_new(true).open(&path);
    Ok(map.insert(Arc::new(file.with_context(|| format!("cannot write {path}"))?)).clone())
}
