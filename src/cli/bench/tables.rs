//! The report as tables, for the terminal and for the page.

use std::fmt::{self, Display};

use hotphi::internals::LivenessAlgorithm;
use hotphi::internals::report::Cost;

use super::runs::Timed;
use super::timeline::{Happening, Kind};
use super::{Report, trade};
use crate::html::escaped;
use crate::journal::milliseconds;

/// The first column names a row, and the others are aligned to the right.
pub struct Table {
    pub title: String,
    head: &'static [&'static str],
    pub rows: Vec<Vec<String>>,
}

impl Table {
    pub fn text(&self) -> String {
        let head = self.head.iter().map(|&name| name.to_owned()).collect();
        let lines = || [&head].into_iter().chain(&self.rows);
        let width = |column: usize| lines().map(|cells| cells[column].chars().count()).max().unwrap_or(0);
        let line = |cells: &Vec<String>| {
            let mut line = format!("  {:1$}", cells[0], width(0));
            line.extend((1..cells.len()).map(|column| format!("  {:>1$}", cells[column], width(column))));
            format!("{}\n", line.trim_end())
        };
        format!("\n{}\n{}", self.title, lines().map(line).collect::<String>())
    }

    pub fn html(&self) -> impl Display {
        fmt::from_fn(|f| {
            f.write_str("<table>\n<tr>")?;
            self.head.iter().try_for_each(|name| write!(f, "<th>{name}</th>"))?;
            for row in &self.rows {
                f.write_str("</tr>\n<tr>")?;
                row.iter().try_for_each(|cell| write!(f, "<td>{}</td>", escaped(cell)))?;
            }
            f.write_str("</tr>\n</table>")
        })
    }
}

/// About three significant digits.
pub fn figure(number: f64) -> String {
    let decimals = if number > 0.0 { (2.0 - number.log10().floor()).clamp(0.0, 6.0) } else { 0.0 };
    format!("{number:.0$}", decimals as usize)
}

/// A C++ name can run to pages.
fn shortened(name: &str) -> String {
    const MOST: usize = 60;
    name.char_indices().nth(MOST).map_or_else(|| name.to_owned(), |(end, _)| format!("{}…", &name[..end]))
}

pub fn all(report: &Report) -> [Table; 5] {
    [configurations(report), break_evens(report), stages(report), costliest(report), liveness(report)]
}

pub fn configurations(report: &Report) -> Table {
    let row = |timed: &Timed| {
        let Timed { setup, compile, run, total, functions, code_bytes } = timed;
        let spread = format!("{:.0}%", 100.0 * (total.most - total.least) / total.median);
        let frontier = if trade::is_on_frontier(timed, &report.timed) { "*" } else { "" };
        let times = [compile, run, total].map(|time| figure(time.median));
        let rest = [spread, functions.to_string(), code_bytes.to_string(), frontier.to_owned()];
        [setup.to_string()].into_iter().chain(times).chain(rest).collect()
    };
    Table {
        title: "Compile time against run time".to_owned(),
        head: &["", "compile", "run", "total", "spread", "functions", "code bytes", "frontier"],
        rows: report.timed.iter().map(row).collect(),
    }
}

pub fn break_evens(report: &Report) -> Table {
    let row = |trade::BreakEven { tier, against, at }| {
        let (length, time) = at.map_or(("never".into(), String::new()), |at| (figure(at.0), figure(at.1)));
        vec![format!("{tier} passes {against}"), length, time]
    };
    Table {
        title: "When each tier breaks even".to_owned(),
        head: &["", "times this run", "ms"],
        rows: trade::break_evens(&report.timed).map(row).into(),
    }
}

pub fn stages(report: &Report) -> Table {
    let stages = &report.compiler.stages;
    let total: f64 = stages.iter().map(|stage| stage.1[1]).sum();
    let row = |&(name, [quick, opt]): &(&str, [f64; 2])| {
        let quick = if quick > 0.0 { figure(quick) } else { String::new() };
        vec![name.to_owned(), quick, figure(opt), format!("{:.1}%", 100.0 * opt / total)]
    };
    let title = "Compile time by stage".to_owned();
    Table { title, head: &["", "quick", "opt", "of opt"], rows: stages.iter().map(row).collect() }
}

pub fn costliest(report: &Report) -> Table {
    let rows = report.compiler.costliest.iter().map(|function| {
        let [quick, opt] = function.compile.map(figure);
        vec![shortened(&function.name), function.index.to_string(), function.instructions.to_string(), quick, opt]
    });
    let title = "The costliest functions to compile".to_owned();
    Table { title, head: &["", "index", "instructions", "quick", "opt"], rows: rows.collect() }
}

pub fn liveness(report: &Report) -> Table {
    let compared = &report.compiler.liveness;
    let row = |(algorithm, cost): (&LivenessAlgorithm, &Cost)| {
        let times = [cost.precompute, cost.queries, cost.total(), cost.spill_table, cost.compile];
        let times = times.map(|time| figure(milliseconds(time)));
        [algorithm.name.to_owned()].into_iter().chain(times).chain([cost.bytes.to_string()]).collect()
    };
    Table {
        title: format!("Liveness: {} queries about {} values", compared.queries, compared.values),
        head: &["", "precompute", "queries", "total", "spill table", "all of opt", "bytes"],
        rows: LivenessAlgorithm::ALL.iter().zip(&compared.costs).map(row).collect(),
    }
}

pub fn happenings(report: &Report) -> Table {
    let row = |Happening { kind, request, name, start, end }: &Happening| {
        let what = match kind {
            Kind::Compilation => "compiled",
            Kind::Refusal => "refused",
            Kind::OsrEntry => "entered",
        };
        vec![shortened(name), request.tier.name().to_owned(), what.to_owned(), figure(*start), figure(end - start)]
    };
    let rows = report.timeline.happenings.iter().map(row).collect();
    Table { title: "A run under auto".to_owned(), head: &["", "tier", "", "at", "for"], rows }
}
