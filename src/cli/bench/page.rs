//! The report as one page: each table under its plots.

use std::fmt::Write;

use hotphi::{Context, Result};

use super::Report;
use super::plots::{self, Plot};
use super::tables::{self, Table};
use crate::html::{self, escaped};

const STYLE: &str = "body { max-width: 860px; margin: 24px auto; padding: 0 16px }
h2 { margin: 36px 0 0; padding-top: 12px; border-top: 1px solid #d0d7de }
svg { display: block; max-width: 100%; height: auto; margin: 8px 0 }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; margin-top: 8px }
th, td { padding: 2px 12px; text-align: right }
th { color: #57606a; font-weight: 500 }
td:first-child { text-align: left; overflow-wrap: anywhere }
tr:nth-child(even) { background: #f6f8fa }
summary { cursor: pointer }";

/// A longer table starts folded.
const MOST_ROWS_SHOWN: usize = 20;

pub fn of(report: &Report) -> Result<String> {
    let sections: [(Table, &str, &[Plot]); 6] = [
        (
            tables::configurations(report),
            "Filled points are on the frontier: nothing else both compiles and runs in less time. A whisker spans the \
             runs. Under auto, other threads compile while the program runs. The second plot is a closer look at opt.",
            &[plots::tiers, plots::passes],
        ),
        (
            tables::break_evens(report),
            "The time to the result, if the same functions did less or more work than in this run.",
            &[plots::break_evens],
        ),
        (
            tables::happenings(report),
            "Above, where samples found the program's thread. Below, each compilation, and each time that a running \
             call moved into new code.",
            &[plots::timeline],
        ),
        (tables::stages(report), "For the functions that the program calls, without linking.", &[plots::stages]),
        (tables::costliest(report), "hotphi explain shows any of them after each pass.", &[]),
        (
            tables::liveness(report),
            "Each algorithm answers the queries that the allocator made under opt. All gave the same answers, and the \
             same machine code.",
            &[plots::liveness],
        ),
    ];
    let mut body = format!("<p>{}</p>\n", escaped(&report.method()));
    for (table, caption, drawings) in sections {
        _ = writeln!(body, "<h2>{}</h2>\n<p>{}</p>", table.title, escaped(caption));
        for &plot in drawings {
            body += &plots::svg(plot, report).context("cannot draw a plot")?;
        }
        _ = match table.rows.len() {
            0 => Ok(()),
            1..=MOST_ROWS_SHOWN => writeln!(body, "{}", table.html()),
            rows => writeln!(body, "<details><summary>{rows} rows</summary>{}</details>", table.html()),
        };
    }
    Ok(html::page(&report.title(), STYLE, body))
}
