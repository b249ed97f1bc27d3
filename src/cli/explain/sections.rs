//! The stages of an explanation, one below the other as text, or side by side on a page.

use std::fmt::{self, Write};

use hotphi::internals::report::{Change, Line, Listing, Step};
use hotphi_vm::bytecode::Body;
use hotphi_vm::runtime::Module;
use hotphi_vm::text::disassemble_function;

use super::disassembly;
use crate::html::{self, escaped};

const LEGEND: &str = "+ added, ~ rewritten, - removed. Values keep their numbers from pass to pass; blocks do not.";

const STYLE: &str = "main { display: flex; align-items: flex-start; gap: 10px; overflow: auto; max-height: 85vh }
details { flex: none; border: 1px solid #d0d7de; border-radius: 6px }
summary { position: sticky; top: 0; padding: 6px 10px; background: #f6f8fa; border-radius: 6px; cursor: pointer }
details:not([open]) summary { writing-mode: vertical-lr; padding: 10px 4px; color: #57606a }
pre { font: 12px/1.4 ui-monospace, monospace; margin: 8px 0 }
pre span { display: block; padding: 0 10px }
ul { font-size: 13px; max-width: 30em; max-height: 16em; overflow: auto; margin: 0; padding: 8px 10px 8px 26px; background: #ddf4ff }
.added { background: #dafbe1 }
.rewritten { background: #fff8c5 }
.removed { background: #ffebe9; color: #82071e }";

pub struct Section {
    name: &'static str,
    summary: String,
    remarks: Vec<String>,
    /// None for a pass that changed nothing.
    lines: Vec<Line>,
}

pub fn all(module: &Module, function: u32, body: &Body, listing: Listing) -> Vec<Section> {
    let plain = |name: &'static str, summary: String, text: &str| {
        let lines = text.lines().map(|text| Line { text: text.to_owned(), change: Change::Same, position: None });
        Section { name, summary, remarks: Vec::new(), lines: lines.collect() }
    };
    let bytecode = disassemble_function(&module.program, module.names(), function, body);
    let mut sections = vec![plain("bytecode", format!("{} instructions", body.code.len()), &bytecode)];
    sections.extend(listing.steps.into_iter().enumerate().map(|(nth, step)| of_step(step, nth == 0)));
    let moves = |kind: &str| listing.allocation.lines().filter(|line| line.trim_start().starts_with(kind)).count();
    let summary = format!("{} spills, {} reloads, {} copies", moves("spill "), moves("reload "), moves("copy "));
    sections.push(plain("allocation", summary, &listing.allocation));
    let code = disassembly::text(module, &listing.code);
    sections.push(plain("x86-64", format!("{} bytes", listing.code.bytes.len()), &code));
    sections
}

fn of_step(Step { name, mut lines, remarks, is_over_budget }: Step, is_first: bool) -> Section {
    let count = |change: Change| lines.iter().filter(|line| line.change == change).count();
    let mut summary = match [Change::Added, Change::Rewritten, Change::Removed].map(count) {
        _ if is_first => format!("{} blocks", lines.iter().filter(|line| !line.text.starts_with(' ')).count()),
        [0, 0, 0] => {
            lines.retain(|_| !remarks.is_empty());
            "no change".to_owned()
        }
        [added, rewritten, removed] => format!("{added} added, {rewritten} rewritten, {removed} removed"),
    };
    if is_over_budget {
        summary += "; it ran out of its budget";
    }
    // A remark names an instruction by its place in the source.
    for line in lines.iter_mut().filter(|_| !remarks.is_empty()) {
        if let Some(position) = line.position {
            line.text = format!("{:44} ; at {position}", line.text);
        }
    }
    Section { name, summary, remarks, lines }
}

/// A line's mark, and its class on the page.
fn look(change: Change) -> (char, &'static str) {
    match change {
        Change::Same => (' ', ""),
        Change::Added => ('+', " class=added"),
        Change::Rewritten => ('~', " class=rewritten"),
        Change::Removed => ('-', " class=removed"),
    }
}

pub fn text(title: &str, sections: &[Section]) -> String {
    let mut text = format!("{title}\n{LEGEND}\n");
    for Section { name, summary, remarks, lines } in sections {
        _ = writeln!(text, "\n== {name}: {summary}");
        remarks.iter().for_each(|remark| _ = writeln!(text, "* {remark}"));
        lines.iter().for_each(|line| _ = writeln!(text, "{} {}", look(line.change).0, line.text));
    }
    text
}

pub fn page(title: &str, sections: &[Section]) -> String {
    let body = fmt::from_fn(|f| {
        writeln!(f, "<p>{LEGEND} Click a heading to fold its column.</p>\n<main>")?;
        for Section { name, summary, remarks, lines } in sections {
            let open = if lines.is_empty() { "" } else { " open" };
            write!(f, "<details{open}><summary><b>{name}</b>: {summary}</summary>")?;
            if !remarks.is_empty() {
                f.write_str("<ul>")?;
                remarks.iter().try_for_each(|remark| write!(f, "<li>{}</li>", escaped(remark)))?;
                f.write_str("</ul>")?;
            }
            f.write_str("<pre>")?;
            for line in lines {
                let (mark, class) = look(line.change);
                write!(f, "<span{class}>{mark} {}</span>", escaped(&line.text))?;
            }
            writeln!(f, "</pre></details>")?;
        }
        f.write_str("</main>")
    });
    html::page(title, STYLE, body)
}
