//! Functions of extreme shapes, as generated code has them, in any size.
//!
//! Each module exports `main`, from an `i32` to an `i32`. A size of `n` gives about `n` blocks, or else about `n` of
//! whatever the shape has many of. The answer is worked out here, in Rust.

/// What `main` is called with.
pub const X: u32 = 3;

pub struct Shape {
    pub name: &'static str,
    /// The source text of that size, and its answer.
    pub make: fn(u32) -> (String, u32),
}

pub const SHAPES: &[Shape] = &[
    Shape { name: "one-block", make: one_block },
    Shape { name: "branch-chain", make: branch_chain },
    Shape { name: "early-exits", make: early_exits },
    Shape { name: "loops-in-a-row", make: loops_in_a_row },
    Shape { name: "nested-branches", make: nested_branches },
    Shape { name: "nested-loops", make: nested_loops },
    Shape { name: "irreducible", make: irreducible },
    Shape { name: "tangle", make: tangle },
    Shape { name: "live-across-calls", make: live_across_calls },
    Shape { name: "live-across-branches", make: live_across_branches },
    Shape { name: "table-jump", make: table_jump },
    Shape { name: "far-branches", make: far_branches },
    Shape { name: "redundancy", make: redundancy },
    Shape { name: "one-expression", make: one_expression },
    Shape { name: "selects", make: selects },
    Shape { name: "flags", make: flags },
    Shape { name: "shift-register", make: shift_register },
    Shape { name: "small-callees", make: small_callees },
    Shape { name: "wasm-nested-blocks", make: wasm_nested_blocks },
    Shape { name: "wasm-nested-loops", make: wasm_nested_loops },
    Shape { name: "wasm-deep-stack", make: wasm_deep_stack },
    Shape { name: "wasm-locals", make: wasm_locals },
];

/// In SSA form, these have as many phi arguments as the square of their size. A compiler may refuse them.
pub const TOO_COMPLEX: &[Shape] = &[
    Shape { name: "phis-at-one-join", make: phis_at_one_join },
    Shape { name: "phis-in-a-nest", make: phis_in_a_nest },
];

fn each(count: u32, part: impl Fn(u32) -> String) -> String {
    (0..count).map(part).collect()
}

fn each_backwards(count: u32, part: impl Fn(u32) -> String) -> String {
    (0..count).rev().map(part).collect()
}

fn sum(count: u32, term: impl Fn(u32) -> u32) -> u32 {
    (0..count).map(term).fold(0, u32::wrapping_add)
}

/// The `body` adds to `sum`. It may call `same`, which gives its argument and is hidden from the inliner by a table.
fn function(body: &str) -> String {
    format!(
        "memory 16\ntable hidden: funcref 1\nelem at hidden[0] = same\n\
         func same(a: i32) -> i32 {{\nreturn a\n}}\n\
         func clamp(a: i32) -> i32 {{\nlow = i32.lt_u a, 1000\njump_if low, fine\na = 1000\nfine:\nreturn a\n}}\n\
         export func main(x: i32) -> i32 {{\nvar sum, t: i32\n{body}return sum\n}}\n"
    )
}

/// Arithmetic, and stores and loads at ever new offsets from one address.
fn one_block(n: u32) -> (String, u32) {
    let body = each(n, |i| {
        let offset = 4 * i;
        format!(
            "t = i32.xor sum, {i}\ni32.store [x + {offset}], t\nt = i32.load8_u [x + {offset}]\nsum = i32.add sum, t\n"
        )
    });
    (function(&format!("sum = x\n{body}")), (0..n).fold(X, |sum, i| sum + ((sum ^ i) & 255)))
}

fn branch_chain(n: u32) -> (String, u32) {
    let body = each(n / 2, |i| {
        let arm = format!("sum = i32.add sum, {i}\ni32.store [x], sum");
        format!("t = i32.and sum, 4\njump_if t, l{i}\n{arm}\nl{i}:\nsum = i32.add sum, x\n")
    });
    (function(&body), (0..n / 2).fold(0_u32, |sum, i| sum.wrapping_add(if sum & 4 == 0 { i + X } else { X })))
}

/// One block has all the others as predecessors, and each test is dominated by all the tests before it.
fn early_exits(n: u32) -> (String, u32) {
    let body = each_backwards(n, |i| format!("sum = i32.add sum, x\nt = i32.eq x, {i}\njump_if t, done\n"));
    (function(&format!("{body}done:\n")), X * (n - X))
}

fn loops_in_a_row(n: u32) -> (String, u32) {
    let body = each(n / 2, |i| {
        format!("t = x\nl{i}:\nk = i32.xor x, {i}\nsum = i32.add sum, k\nt = i32.sub t, 1\njump_if t, l{i}\n")
    });
    (function(&body), sum(n / 2, |i| X * (X ^ i)))
}

fn nested_branches(n: u32) -> (String, u32) {
    let enter = each(n / 2, |i| format!("sum = i32.add sum, x\nt = i32.eq sum, {}\njump_if t, l{i}\n", !i));
    let leave = each_backwards(n / 2, |i| format!("l{i}:\nsum = i32.add sum, {i}\n"));
    (function(&(enter + &leave)), sum(n / 2, |i| X + i))
}

/// Only the innermost loop goes round more than once.
fn nested_loops(n: u32) -> (String, u32) {
    let enter = each(n / 2, |i| format!("l{i}:\nsum = i32.add sum, x\n"));
    let leave = each_backwards(n / 2, |i| format!("t = i32.lt_u sum, {}\njump_if t, l{i}\n", X * (i + 10)));
    (function(&(enter + &leave)), X * (n / 2 + 9))
}

/// A ladder that can be entered at either end, and climbed both ways.
fn irreducible(n: u32) -> (String, u32) {
    let rungs = each(n, |i| format!("l{}:\nsum = i32.add sum, x\nt = i32.eq sum, {}\njump_if t, l{i}\n", i + 1, 2 * X));
    (function(&format!("jump_unless x, l{n}\nl0:\nsum = i32.add sum, 0\n{rungs}")), X * (n + 2))
}

/// A nest of loops, each of which can break out of one around it and go on with another. No table of what reaches what
/// stays small.
fn tangle(n: u32) -> (String, u32) {
    let test = |i: u32| format!("sum = i32.add sum, x\nt = i32.eq sum, {}\n", !i);
    let outer = |i: u32, salt: u32| (i.wrapping_mul(salt) >> 8) % (i + 1);
    let enter = each(n / 2, |i| format!("top{i}:\n{}jump_if t, end{}\n", test(i), outer(i, 0x9e37_79b1)));
    let leave = each_backwards(n / 2, |i| format!("{}jump_if t, top{}\nend{i}:\n", test(i), outer(i, 0x85eb_ca6b)));
    (function(&(enter + &leave)), 2 * X * (n / 2))
}

/// Defines `count` values, and uses them all after `middle`.
fn around(count: u32, middle: &str) -> (String, u32) {
    let define = each(count, |i| format!("v{i} = i32.load [x + {}]\nv{i} = i32.add v{i}, {i}\n", 4 * i + 4));
    let consume = each(count, |i| format!("sum = i32.add sum, v{i}\n"));
    (function(&format!("{define}{middle}{consume}")), sum(count, |i| i))
}

fn live_across_calls(n: u32) -> (String, u32) {
    let call = "t = call_indirect hidden[0](x) as (i32) -> i32\nsum = i32.add sum, t\n";
    let (source, answer) = around(n / 2, &call.repeat(n as usize / 2));
    (source, answer + X * (n / 2))
}

/// The live sets would be quadratic, if anything stored them.
fn live_across_branches(n: u32) -> (String, u32) {
    let branch = |i: u32| {
        format!("t = i32.eq x, {}\njump_unless t, l{i}\nsum = call_indirect hidden[0](x) as (i32) -> i32\nl{i}:\n", !i)
    };
    around(n / 2, &each(n / 2, branch))
}

/// The loop of an interpreter, which visits each of its cases once.
fn table_jump(n: u32) -> (String, u32) {
    let targets = (0..n).map(|i| format!("l{i}")).collect::<Vec<_>>().join(", ");
    let cases = each(n, |i| format!("l{i}:\nsum = i32.add sum, {i}\nt = i32.add t, 1\njump top\n"));
    let body = format!("t = i32.sub x, {X}\ntop:\njump_table t, [{targets}], done\n{cases}done:\n");
    (function(&body), sum(n, |i| i))
}

/// Each branch goes half way through the function, to a block that comes back.
fn far_branches(n: u32) -> (String, u32) {
    let near = each(n / 3, |i| format!("t = i32.and sum, 1\njump_unless t, far{i}\nsum = i32.add sum, x\nback{i}:\n"));
    let far = each(n / 3, |i| {
        let stores = each(4, |word| format!("i64.store [x + {}], {}\n", 8 * word, (u64::from(i) << 32) + 1));
        format!("far{i}:\n{stores}sum = i32.add sum, {i}\njump back{i}\n")
    });
    let answer = (0..n / 3).fold(0, |sum, i| sum + if sum & 1 == 0 { i } else { X });
    (function(&format!("{near}return sum\n{far}")), answer)
}

/// Ever new expressions, each partially redundant, and all invariant in one loop.
fn redundancy(n: u32) -> (String, u32) {
    let body = each(n / 2, |i| {
        let add = format!("t = i32.div_u {i}, x\nsum = i32.add sum, t\n");
        format!("t = i32.and round, {}\njump_unless t, l{i}\n{add}l{i}:\n{add}", 1 + i % 3)
    });
    let source = function(&format!("round = x\ntop:\n{body}round = i32.sub round, 1\njump_if round, top\n"));
    (source, sum(X, |round| sum(n / 2, |i| i / X * if (round + 1) & (1 + i % 3) == 0 { 1 } else { 2 })))
}

/// One load, whose versions merge at every join.
fn one_expression(n: u32) -> (String, u32) {
    let body = each(n / 2, |i| {
        let update = "t = i32.add t, x\ni32.store [x], t";
        format!("t = i32.load [x]\nk = i32.eq t, {}\njump_if k, l{i}\n{update}\nl{i}:\n", !i)
    });
    (function(&format!("i32.store [x], 0\n{body}sum = i32.load [x]\n")), X * (n / 2))
}

/// Branches that become conditional moves, which leaves one block.
fn selects(n: u32) -> (String, u32) {
    let body = each(n / 2, |i| {
        format!("t = i32.and sum, 2\njump_if t, l{i}\nsum = i32.xor sum, {i}\nl{i}:\nsum = i32.add sum, x\n")
    });
    (function(&body), (0..n / 2).fold(0, |sum, i| X + if sum & 2 == 0 { sum ^ i } else { sum }))
}

/// Each branch is decided by the way in which it is reached, so that jumps can be threaded from end to end.
fn flags(n: u32) -> (String, u32) {
    let body =
        each(n / 3, |i| format!("jump_if t, set{i}\nt = 1\njump l{i}\nset{i}:\nt = 0\nsum = i32.add sum, x\nl{i}:\n"));
    (function(&format!("t = x\n{body}")), X * (n / 3).div_ceil(2))
}

/// A loop with a phi for each variable, each of which is a constant until the one before it is not.
fn shift_register(n: u32) -> (String, u32) {
    let (declare, shift) = (each(n, |i| format!("var v{i}: i32\n")), each(n - 1, |i| format!("v{i} = v{}\n", i + 1)));
    let (last, consume) = (n - 1, each(n, |i| format!("sum = i32.add sum, v{i}\n")));
    let body = format!("{declare}t = x\ntop:\n{shift}v{last} = t\nt = i32.sub t, 1\njump_if t, top\n{consume}");
    (function(&body), sum(X + 1, |i| i))
}

fn small_callees(n: u32) -> (String, u32) {
    let body = each(n / 3, |i| format!("t = i32.add x, {i}\nt = call clamp(t)\nsum = i32.add sum, t\n"));
    (function(&body), sum(n / 3, |i| (X + i).min(1000)))
}

/// Each way into the join has assigned a variable of its own.
fn phis_at_one_join(n: u32) -> (String, u32) {
    let exits = each(n, |i| format!("v{i} = i32.add x, {i}\nt = i32.eq x, {i}\njump_if t, done\n"));
    let consume = each(n, |i| format!("sum = i32.add sum, v{i}\n"));
    (function(&format!("{exits}done:\n{consume}")), sum(X + 1, |i| X + i))
}

/// The innermost loop assigns every variable.
fn phis_in_a_nest(n: u32) -> (String, u32) {
    let enter = each(n / 2, |i| format!("var v{i}: i32\nl{i}:\nsum = i32.add sum, x\n"));
    let assign = each(n / 2, |i| format!("v{i} = i32.add v{i}, x\nsum = i32.add sum, v{i}\n"));
    let leave = each_backwards(n / 2, |i| format!("t = i32.eq sum, {}\njump_if t, l{i}\n", !i));
    (function(&(enter + &assign + &leave)), 2 * X * (n / 2))
}

/// Local 0 is the argument and local 1 the result.
fn wasm_function(locals: u32, body: &str) -> String {
    let locals = " i32".repeat(locals as usize);
    format!(
        "(module (func $same (param i32) (result i32) local.get 0)\n\
         (func (export \"main\") (param i32) (result i32) (local{locals})\n{body}local.get 1))\n"
    )
}

fn wasm_add(operand: &str) -> String {
    format!("local.get 1 {operand} i32.add local.set 1\n")
}

/// A `switch` whose cases fall through.
fn wasm_nested_blocks(n: u32) -> (String, u32) {
    let (enter, targets) = ("block\n".repeat(n as usize), each(n, |i| format!(" {i}")));
    let cases = each(n, |i| format!("end {}", wasm_add(&format!("i32.const {i}"))));
    (wasm_function(1, &format!("{enter}local.get 0 br_table{targets}\n{cases}")), sum(n - X, |i| i + X))
}

fn wasm_nested_loops(n: u32) -> (String, u32) {
    let enter = format!("loop {}", wasm_add("local.get 0")).repeat(n as usize / 2);
    let leave = each_backwards(n / 2, |i| format!("local.get 1 i32.const {} i32.lt_u br_if 0 end\n", X * (i + 10)));
    (wasm_function(1, &(enter + &leave)), X * (n / 2 + 9))
}

/// The stack is full of reads of locals, one of which is then written again and again in blocks.
fn wasm_deep_stack(n: u32) -> (String, u32) {
    let half = n as usize / 2;
    let (push, pop) = ("local.get 0 local.get 1\n".repeat(half), "i32.add i32.add\n".repeat(half));
    let writes = format!("block local.get 0 i32.eqz br_if 0 {} end\n", wasm_add("i32.const 1")).repeat(half);
    (wasm_function(1, &format!("{push}{writes}local.get 1 {pop}local.set 1\n")), (X + 1) * (n / 2))
}

/// At 100,000, as many locals as WebAssembly allows.
fn wasm_locals(n: u32) -> (String, u32) {
    let count = n / 2 - 2;
    let define = each(count, |i| format!("local.get 0 i32.const {i} i32.xor call $same local.set {}\n", i + 2));
    let consume = each(count, |i| wasm_add(&format!("local.get {}", i + 2)));
    (wasm_function(count + 1, &(define + &consume)), sum(count, |i| X ^ i))
}
