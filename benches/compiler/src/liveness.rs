//! Prints the liveness papers' tables, as Markdown, for every function of some modules.
//!
//!     cargo run --release -p hotphi-benches -- [quick|opt] [ROUNDS] FILE...
//!
//! It fails if two algorithms differ in an answer, or in the machine code.

use std::path::Path;
use std::time::Duration;

use hotphi::internals::report::{Comparison, Cost, compare_liveness};
use hotphi::internals::{self, CompilerOptions, LivenessAlgorithm};
use hotphi::{Config, Engine, Error, Module, Result};
use hotphi_vm::tiering::{Request, Tier};

/// The most blocks in each class of function.
const SIZES: [usize; 5] = [16, 64, 256, 1024, usize::MAX];
const BASELINE: &str = "sets-iterative";

fn main() -> Result<()> {
    let mut words = std::env::args().skip(1).peekable();
    let is_quick = words.next_if(|word| word == "quick" || word == "opt").is_some_and(|word| word == "quick");
    let rounds = words.next_if_map(|word| word.parse().or(Err(word))).unwrap_or(LivenessAlgorithm::ALL.len());
    let (mut functions, mut programs) = (Vec::new(), Vec::new());
    for file in words {
        let measured = measure(&file, if is_quick { Tier::Quick } else { Tier::Opt }, rounds)?;
        programs.push((Path::new(&file).file_stem().unwrap_or_default().display().to_string(), measured.iter().sum()));
        functions.extend(measured);
    }
    if functions.is_empty() {
        return Err(Error::msg("usage: liveness [quick|opt] [ROUNDS] FILE..."));
    }

    let class = |nth: usize| {
        let sizes = nth.checked_sub(1).map_or(1, |below| SIZES[below] + 1)..=SIZES[nth];
        let end = if nth + 1 == SIZES.len() { " and more".to_owned() } else { format!("–{}", sizes.end()) };
        (format!("{}{end}", sizes.start()), functions.iter().filter(|it| sizes.contains(&it.blocks)).sum())
    };
    let all = ("all".to_owned(), functions.iter().sum());
    let mut classes: Vec<(String, Comparison)> = (0..SIZES.len()).map(class).chain([all]).collect();
    classes.retain(|(_, class)| class.functions > 0);

    head("Blocks", &classes);
    row("functions", &classes, |class| class.functions.to_string());
    row("values", &classes, |class| class.values.to_string());
    row("queries for each value", &classes, |class| format!("{:.2}", class.queries as f64 / class.values as f64));
    table("Precomputation, ms", &classes, |cost, _| milliseconds(cost.precompute));
    table("One query, ns", &classes, |cost, class| {
        format!("{:.1}", cost.queries.as_nanos() as f64 / class.queries as f64)
    });
    table("Total, ms", &classes, |cost, _| milliseconds(cost.total()));
    table("Total, times as fast", &classes, |cost, class| speed_up(Cost::total, cost, class));
    table("Bytes for each block", &classes, |cost, class| (cost.bytes / class.blocks).to_string());
    table("The spiller's table, ms", &classes, |cost, _| milliseconds(cost.spill_table));
    table("Whole compilation, ms", &classes, |cost, _| milliseconds(cost.compile));
    table("Total, times as fast", &programs, |cost, class| speed_up(Cost::total, cost, class));
    table("Whole compilation, times as fast", &programs, |cost, class| speed_up(|cost| cost.compile, cost, class));
    Ok(())
}

fn measure(file: &str, tier: Tier, rounds: usize) -> Result<Vec<Comparison>> {
    let module = Module::from_file(&Engine::new(Config::new().tier(hotphi::Tier::Opt))?, file)?;
    let module = internals::vm_module(&module);
    let request = |function: u32| module.translation(function).map(|_| Request { function, tier, osr_label: None });
    let requests: Vec<_> = module.defined_functions().flat_map(request).collect();
    let measured = compare_liveness(&CompilerOptions::default(), module, &requests, rounds, &mut || {});
    let measured = measured.map_err(|refusal| Error::msg(format!("{file}: {refusal}")))?;
    eprintln!("{file}: all agree on {} of {} functions", measured.len(), requests.len());
    Ok(measured)
}

fn milliseconds(time: Duration) -> String {
    format!("{:.2}", time.as_secs_f64() * 1e3)
}

fn speed_up(time: fn(&Cost) -> Duration, cost: &Cost, class: &Comparison) -> String {
    let baseline = LivenessAlgorithm::ALL.iter().position(|it| it.name == BASELINE).expect("it is an algorithm");
    format!("{:.2}", time(&class.costs[baseline]).div_duration_f64(time(cost)))
}

fn head(title: &str, columns: &[(String, Comparison)]) {
    let names: Vec<_> = columns.iter().map(|(name, _)| name.as_str()).collect();
    println!("\n| {title} | {} |\n| --- |{}", names.join(" | "), " ---: |".repeat(columns.len()));
}

fn row(name: &str, columns: &[(String, Comparison)], cell: impl Fn(&Comparison) -> String) {
    println!("| {name} | {} |", columns.iter().map(|(_, class)| cell(class)).collect::<Vec<_>>().join(" | "));
}

fn table(title: &str, columns: &[(String, Comparison)], cell: impl Fn(&Cost, &Comparison) -> String) {
    head(title, columns);
    for (nth, algorithm) in LivenessAlgorithm::ALL.iter().enumerate() {
        row(&format!("`{}`", algorithm.name), columns, |class| cell(&class.costs[nth], class));
    }
}
