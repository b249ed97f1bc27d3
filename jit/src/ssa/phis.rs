//! Removes phis that merge only one value.

use crate::cfg::Cfg;
use crate::index::Table;
use crate::ir::{Function, Op, Value};

/// Each sweep sees through one more level of nested loops. What is left after these is correct, only wasteful.
const MOST_SWEEPS: usize = 8;

/// Replaces a phi whose arguments are all one value, or the phi itself, by that value.
pub fn remove_if_trivial(function: &mut Function<'_>, phi: Value) -> bool {
    let mut only = Value::NONE;
    for nth in 0..function.args(phi).len() {
        let arg = function.resolve(function.args(phi)[nth]);
        if arg != phi && arg != only {
            if only != Value::NONE {
                return false;
            }
            only = arg;
        }
    }
    function.replace(phi, only);
    true
}

/// Also resolves every alias in the function.
pub fn remove_redundant_phis(function: &mut Function<'_>, cfg: &Cfg) {
    let mut phis = Vec::with_capacity(function.blocks.len());
    function.blocks.iter().for_each(|block| block.phis.iter().for_each(|&phi| phis.push(phi)));
    for _ in 0..MOST_SWEEPS {
        let before = phis.len();
        phis.retain(|&phi| function[phi].op == Op::Phi && !remove_if_trivial(function, phi));
        if phis.len() == before {
            break;
        }
    }
    if cfg.is_irreducible {
        remove_redundant_cycles(function, &phis);
    }
    function.resolve_aliases();
}

/// In an irreducible loop, phis can pass one outside value round among themselves, and none is trivial alone. This
/// assumes that each phi is redundant until two different values are seen to reach it.
fn remove_redundant_cycles(function: &mut Function<'_>, phis: &[Value]) {
    let mut equals: Table<Value, Value> = function.insts.keys().collect();
    for &phi in phis {
        function.resolve_args(phi);
        equals[phi] = Value::NONE;
    }
    for _ in 0..2 * MOST_SWEEPS {
        let mut is_stable = true;
        for &phi in phis {
            let mut reaching =
                function.args(phi).iter().map(|&arg| equals[arg]).filter(|&v| v != Value::NONE && v != phi);
            let first = reaching.next().unwrap_or(phi);
            let merged = if reaching.all(|value| value == first) { first } else { phi };
            is_stable &= std::mem::replace(&mut equals[phi], merged) == merged;
        }
        if is_stable {
            let redundant = phis.iter().filter(|&&phi| equals[phi] != phi && equals[equals[phi]] == equals[phi]);
            return redundant.for_each(|&phi| function.replace(phi, equals[phi]));
        }
    }
}
