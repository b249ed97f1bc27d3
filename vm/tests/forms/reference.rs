//! Keeps `docs/bytecode.md` and `docs/limits.md` true. `BLESS=1 cargo test` rewrites the parts made from tables.

use std::fmt::Write;

use hotphi_vm::bytecode::{Immediate, Op, Typing, ValType};
use hotphi_vm::limits;

use crate::unit;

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
    let rows = module
        .iter()
        .chain(&others)
        .chain(&[OPERAND_STACK, EXPANSION])
        .map(|limit| format!("| {} | {} |\n", limit.name, limit.max));
    format!("| Limit | At most |\n| --- | --- |\n{}", rows.collect::<String>())
}

/// Gives the page, once its table is known to be current.
fn page(name: &str, table: &str) -> String {
    let path = format!("{}/../docs/{name}", env!("CARGO_MANIFEST_DIR"));
    let page = std::fs::read_to_string(&path).unwrap();
    let (before, after) = (page.split("<!-- table -->").next().unwrap(), page.rsplit("<!-- end -->").next().unwrap());
    let current = format!("{before}<!-- table -->\n{table}<!-- end -->{after}");
    if std::env::var_os("BLESS").is_some() {
        std::fs::write(path, &current).unwrap();
    } else {
        assert!(page == current, "docs/{name} is out of date: run this test with BLESS=1");
    }
    page
}

#[test]
fn the_tables_are_current_and_the_examples_assemble() {
    page("limits.md", &limits());
    let page = page("bytecode.md", &opcodes());
    let examples: Vec<_> = page.split("```hpa\n").skip(1).map(|rest| unit(rest.split("```").next().unwrap())).collect();
    assert!(examples.len() >= 3);
}
