//! Shows what the tiers did: `--log-tiers` and `--stats`.

use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use hotphi::{Engine, Result, internals};
use hotphi_vm::runtime::Module;
use hotphi_vm::tiering::{Event, EventKind, TierStatistics};
use serde_json::json;

use crate::file;

pub fn milliseconds(time: Duration) -> f64 {
    time.as_nanos() as f64 / 1e6
}

pub fn log(module: &Module, &Event { time, request, ref kind }: &Event) {
    let what = match kind {
        EventKind::Compiled { reason, cost, code_bytes, skipped_passes, .. } => {
            let skipped: String = skipped_passes.iter().map(|pass| format!(", skipped {pass}")).collect();
            format!("{reason}; {code_bytes} bytes in {:.3} ms{skipped}", milliseconds(*cost))
        }
        EventKind::Refused { cost, refusal } => format!("refused after {:.3} ms: {refusal}", milliseconds(*cost)),
        EventKind::OsrEntry => "entered".to_owned(),
    };
    // One write, so that lines from several threads do not mix.
    let line = format!(
        "{:10.3} ms {:5} {}: {what}\n",
        milliseconds(time),
        request.tier.name(),
        internals::subject(module, request)
    );
    _ = io::stderr().write_all(line.as_bytes());
}

pub fn write_statistics(path: &Path, engine: &Engine, fuel_used: Option<u64>) -> Result<()> {
    let statistics = internals::statistics(engine);
    let tier = |TierStatistics { functions, code_bytes, compile_time }| {
        let compile_ms = milliseconds(compile_time);
        json!({ "functions": functions, "code_bytes": code_bytes, "compile_ms": compile_ms })
    };
    let refusals = statistics.refusals.iter().map(|(request, refusal)| {
        json!({ "function": request.function, "tier": request.tier.name(), "reason": refusal.to_string() })
    });
    let mut report = json!({
        "quick": tier(statistics.quick),
        "opt": tier(statistics.opt),
        "osr_entries": statistics.osr_entries,
        "refusals": refusals.collect::<Vec<_>>(),
    });
    if let Some(fuel) = fuel_used {
        report["fuel_used"] = fuel.into();
    }
    file::write_whole(path, format!("{report:#}\n").as_bytes())
}
