//! Keeps `docs/bytecode.md` true. `BLESS=1 cargo test` rewrites the parts that are made from tables.

use std::fmt::Write;

use hotphi_vm::bytecode::{Immediate, Op, Typing, ValType};
use hotphi_vm::limits;

use crate::unit;

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/bytecode.md");

fn opcodes() -> String {
    let mut table = String::from("| Opcode | Number | Immediates | Arguments | Results | Traps |\n");
    table += "| --- | --- | --- | --- | --- | --- |\n";
    for &op in Op::ALL {
        let info = op.info();
        let name = |ty: Option<ValType>| ty.map_or("T", ValType::name);
        let (args, results) = match info.typing {
            Typing::Fixed(args, result) => {
                (args.iter().map(|ty| ty.name()).collect(), result.map_or("", ValType::name))
            }
            Typing::Generic(args, result) => (args.iter().copied().map(name).collect(), result.map_or("", name)),
            Typing::Copy => (vec!["T"], "T"),
            Typing::Select => (vec!["T", "T", "i32"], "T"),
            Typing::IsNull => (vec!["a reference"], "i32"),
            Typing::Return => (vec!["the function's results"], ""),
            Typing::Call => {
                let index = info.immediates.contains(&Immediate::Table).then_some("i32");
                (
                    ["the callee's"].into_iter().chain(index).collect(),
                    if op.falls_through() { "the callee's" } else { "" },
                )
            }
        };
        let immediates: Vec<_> = info.immediates.iter().map(|kind| kind.noun()).collect();
        let (immediates, args, traps) =
            (immediates.join(", "), args.join(", "), if op.can_trap() { "yes" } else { "" });
        writeln!(table, "| `{}` | {:02x} | {immediates} | {args} | {results} | {traps} |", op.name(), op as u8)
            .unwrap();
    }
    table
}

fn limits() -> String {
    use limits::*;
    let module = [MODULE_BYTES, TYPES, IMPORTS, EXPORTS, FUNCTIONS, GLOBALS, TABLES, ELEMENT_SEGMENTS, DATA_SEGMENTS];
    let others = [PARAMETERS, RESULTS, ARGUMENTS, REGISTERS, FUNCTION_SIZE, MEMORY_PAGES, TABLE_ELEMENTS, CONST_LENGTH];
    let rows = module.iter().chain(&others).map(|limit| format!("| {} | {} |\n", limit.name, limit.max));
    format!("| Limit | At most |\n| --- | --- |\n{}", rows.collect::<String>())
}

#[test]
fn the_tables_are_current_and_the_examples_assemble() {
    let page = std::fs::read_to_string(PAGE).unwrap();
    let mut current = page.clone();
    for (name, table) in [("opcodes", opcodes()), ("limits", limits())] {
        let mark = format!("<!-- {name} -->\n");
        let start = current.find(&mark).unwrap() + mark.len();
        let end = start + current[start..].find("<!-- end -->").unwrap();
        current.replace_range(start..end, &table);
    }
    if std::env::var_os("BLESS").is_some() {
        std::fs::write(PAGE, &current).unwrap();
    } else {
        assert!(page == current, "docs/bytecode.md is out of date: run this test with BLESS=1");
    }

    let examples: Vec<_> = page.split("```hpa\n").skip(1).map(|rest| unit(rest.split("```").next().unwrap())).collect();
    assert!(examples.len() >= 3);
}
