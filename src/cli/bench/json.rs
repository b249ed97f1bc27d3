//! The report as JSON. Its keys are kept for ever, and `docs/measuring.md` lists them.

use hotphi::internals::LivenessAlgorithm;
use serde_json::{Value, json};

use super::runs::Spread;
use super::{Report, trade};
use crate::journal::milliseconds;

pub fn of(report: &Report) -> Value {
    json!({
        "file": report.words[0],
        "args": report.words[1..],
        "runs": report.runs,
        "warmup": report.warmup,
        "outputs_agree": report.disagreements.is_empty(),
        "configurations": configurations(report),
        "break_even": break_evens(report),
        "timeline": timeline(report),
        "stages": stages(report),
        "costliest_functions": costliest(report),
        "liveness": liveness(report),
    })
}

fn spread(spread: &Spread) -> Value {
    json!({ "median": spread.median, "min": spread.least, "max": spread.most, "samples": spread.samples })
}

fn configurations(report: &Report) -> Value {
    let each = report.timed.iter().map(|timed| {
        json!({
            "tier": timed.setup.tier_name,
            "disabled": timed.setup.without.as_slice(),
            "compile_ms": spread(&timed.compile),
            "run_ms": spread(&timed.run),
            "total_ms": spread(&timed.total),
            "functions": timed.functions,
            "code_bytes": timed.code_bytes,
            "on_frontier": trade::is_on_frontier(timed, &report.timed),
        })
    });
    each.collect()
}

fn break_evens(report: &Report) -> Value {
    let each = trade::break_evens(&report.timed).into_iter().map(|even| {
        let (length, time) = even.at.unzip();
        json!({ "tier": even.tier.tier_name, "against": even.against.tier_name, "run_length": length, "total_ms": time })
    });
    each.collect()
}

fn timeline(Report { timeline, .. }: &Report) -> Value {
    let slices = timeline.slices.iter().map(|slice| {
        let [other, quick, opt] = slice.samples;
        json!({ "start_ms": slice.start, "end_ms": slice.end, "samples": { "quick": quick, "opt": opt, "other": other } })
    });
    let events = timeline.happenings.iter().map(|happening| {
        json!({
            "kind": happening.kind.name(),
            "tier": happening.request.tier.name(),
            "function": happening.request.function,
            "name": happening.name,
            "osr": happening.request.osr_label.is_some(),
            "start_ms": happening.start,
            "end_ms": happening.end,
        })
    });
    json!({ "total_ms": timeline.total, "slices": slices.collect::<Value>(), "events": events.collect::<Value>() })
}

fn stages(report: &Report) -> Value {
    let stages = report.compiler.stages.iter();
    stages.map(|(name, [quick, opt])| json!({ "name": name, "quick_ms": quick, "opt_ms": opt })).collect()
}

fn costliest(report: &Report) -> Value {
    let each = report.compiler.costliest.iter().map(|function| {
        json!({
            "function": function.index,
            "name": function.name,
            "instructions": function.instructions,
            "quick_ms": function.compile[0],
            "opt_ms": function.compile[1],
        })
    });
    each.collect()
}

fn liveness(report: &Report) -> Value {
    let compared = &report.compiler.liveness;
    let algorithms = LivenessAlgorithm::ALL.iter().zip(&compared.costs).map(|(algorithm, cost)| {
        json!({
            "name": algorithm.name,
            "precompute_ms": milliseconds(cost.precompute),
            "query_ms": milliseconds(cost.queries),
            "spill_table_ms": milliseconds(cost.spill_table),
            "compile_ms": milliseconds(cost.compile),
            "table_bytes": cost.bytes,
        })
    });
    json!({
        "functions": compared.functions,
        "blocks": compared.blocks,
        "values": compared.values,
        "queries": compared.queries,
        "algorithms": algorithms.collect::<Value>(),
    })
}
