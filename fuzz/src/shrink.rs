//! Makes a failing case small: one rival, the fewest options, and the fewest lines.
//!
//! It knows neither language. It tries edits to the lines, and keeps each after which the case fails as it did.

use std::ops::Range;

use crate::case::{Case, Rival};

pub fn shrink(mut case: Case, mut still_fails: impl FnMut(&Case) -> bool) -> Case {
    let alone = |rivals: &[Rival]| Case { source: case.source.clone(), rivals: rivals.to_vec() };
    let candidates = [alone(&[])].into_iter().chain(case.rivals.chunks(1).map(alone));
    if let Some(fewer) = candidates.into_iter().find(&mut still_fails) {
        case = fewer;
    }
    loop {
        let before = (case.source.len(), case.rivals.clone());
        while let [Rival::Hotphi(variant)] = &case.rivals[..] {
            let simpler = variant.simpler().into_iter().map(Rival::Hotphi);
            let mut candidates = simpler.map(|rival| Case { source: case.source.clone(), rivals: vec![rival] });
            let Some(simpler) = candidates.find(&mut still_fails) else { break };
            case = simpler;
        }
        let lines = case.source.lines().map(str::to_owned).collect();
        let fails = &mut |source| still_fails(&Case { source, rivals: case.rivals.clone() });
        case.source = Editor { lines, fails }.edit();
        if before == (case.source.len(), case.rivals.clone()) {
            return case;
        }
    }
}

struct Editor<'a> {
    lines: Vec<String>,
    fails: &'a mut dyn FnMut(String) -> bool,
}

impl Editor<'_> {
    /// Each sweep goes from the last line to the first, since a definition cannot go before its uses have.
    fn edit(mut self) -> String {
        self.sweep(1, Editor::empty_group);
        let mut len = self.lines.len().next_power_of_two() / 4;
        while len > 4 {
            self.sweep(len, |this, at| _ = this.replace(at..at + len, &[]));
            len /= 2;
        }
        self.sweep(1, |this, at| _ = (1..=4).any(|len| this.replace(at..at + len, &[])));
        self.sweep(1, Editor::assign_constant);
        self.lines.join("\n")
    }

    fn sweep(&mut self, stride: usize, edit: impl Fn(&mut Self, usize)) {
        for at in (0..self.lines.len()).step_by(stride).rev() {
            if at < self.lines.len() {
                edit(self, at);
            }
        }
    }

    fn replace(&mut self, range: Range<usize>, with: &[String]) -> bool {
        let Some(after) = self.lines.get(range.end..) else { return false };
        let lines = [&self.lines[..range.start], with, after].concat();
        let is_kept = (self.fails)(lines.join("\n"));
        if is_kept {
            self.lines = lines;
        }
        is_kept
    }

    /// Removes, empties or unwraps the function or the block of WebAssembly that opens at this line.
    fn empty_group(&mut self, at: usize) {
        let indent =
            |line: &String| if line.ends_with(':') { usize::MAX } else { line.len() - line.trim_start().len() };
        let inside: Vec<String> =
            self.lines[at + 1..].iter().take_while(|line| indent(line) > indent(&self.lines[at])).cloned().collect();
        let (first, end) = (at + 1, at + 1 + inside.len());
        if inside.len() > 1 {
            let _ = self.replace(at..end + 1, &[])
                || self.replace(first..end, &[])
                || self.replace(first..end, &["    unreachable".to_owned()])
                || self.replace(at..end + 1, &inside);
        }
    }

    fn assign_constant(&mut self, at: usize) {
        if let Some((result, value)) = self.lines[at].split_once(" = ")
            && value.len() > 1
        {
            let assignments = [0, 1].map(|constant| [format!("{result} = {constant}")]);
            _ = assignments.iter().any(|line| self.replace(at..at + 1, line));
        }
    }
}
