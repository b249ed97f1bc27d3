//! A whole compiler for a tiny language, in one pass from tokens to bytecode.
//!
//! It does no optimising of its own, and takes a new register for every value. hotphi starts the result in its
//! interpreter, and compiles what turns out to be hot.
//!
//!     cargo run --release --example tiny_language
//!
//!     program   = { "fn" name "(" [ name { "," name } ] ")" block }
//!     block     = "{" { statement } "}"
//!     statement = name "=" value ";" | "print" value ";" | "return" value ";"
//!               | "while" value block | "if" value block [ "else" block ]
//!     value     = number | name | name "(" [ value { "," value } ] ")" | "(" value ")" | value operator value
//!
//! Every value is a 64-bit integer, and a variable is zero until it is assigned.

use std::collections::HashMap;

use hotphi::ValType::{I32, I64};
use hotphi::builder::{BinaryOp, Code, FuncId, ModuleBuilder, Operand, Reg, UnaryOp};
use hotphi::{Caller, Engine, Error, Linker, Module, Result, Store};

const PROGRAM: &str = "
    fn main() {
        print fib(30);
        n = 2;
        while n < 200000 {
            primes = primes + is_prime(n);
            n = n + 1;
        }
        print primes;
    }

    fn fib(n) {
        if n < 2 { return n; } else { return fib(n - 1) + fib(n - 2); }
    }

    fn is_prime(n) {
        divisor = 2;
        while divisor * divisor < n + 1 {
            if n % divisor { divisor = divisor + 1; } else { return 0; }
        }
        return 1;
    }";

/// Each operator, with how tightly it binds.
const OPERATORS: [(&str, u8, BinaryOp); 6] = [
    ("<", 1, BinaryOp::I64LtS),
    ("+", 2, BinaryOp::I64Add),
    ("-", 2, BinaryOp::I64Sub),
    ("*", 3, BinaryOp::I64Mul),
    ("/", 3, BinaryOp::I64DivS),
    ("%", 3, BinaryOp::I64RemS),
];

fn main() -> Result<()> {
    run(PROGRAM)?.iter().for_each(|number| println!("{number}"));
    Ok(())
}

/// The numbers that a program prints.
fn run(source: &str) -> Result<Vec<i64>> {
    let engine = Engine::default();
    let module = compile(&engine, source)?;
    let mut linker = Linker::new(&engine);
    linker
        .func_wrap("host", "print", |mut caller: Caller<'_, Vec<i64>>, number: i64| caller.data_mut().push(number))?;
    let mut store = Store::new(&engine, Vec::new());
    let instance = linker.instantiate(&mut store, &module)?;
    instance.get_typed_func::<(), i64>(&mut store, "main")?.call(&mut store, ())?;
    Ok(store.into_data())
}

fn compile(engine: &Engine, source: &str) -> Result<Module> {
    let mut module = ModuleBuilder::new();
    let print = module.import_function("host", "print", &[I64], &[]);
    let mut compiler =
        Compiler { source, rest: source, module, print, functions: HashMap::new(), variables: HashMap::new() };
    while !compiler.peek().is_empty() {
        compiler.function()?;
    }
    let main = compiler.function_called("main", 0);
    compiler.module.export("main", main);
    compiler.module.finish(engine)
}

struct Compiler<'a> {
    source: &'a str,
    rest: &'a str,
    module: ModuleBuilder,
    print: FuncId,
    functions: HashMap<(&'a str, usize), FuncId>,
    variables: HashMap<&'a str, Reg>,
}

impl<'a> Compiler<'a> {
    fn function(&mut self) -> Result<()> {
        self.expect("fn")?;
        let name = self.take();
        let params = self.list(|compiler| Ok(compiler.take()))?;
        let function = self.function_called(name, params.len());
        let mut code = self.module.code(function);
        self.variables = params.into_iter().enumerate().map(|(at, name)| (name, code.param(at))).collect();
        self.block(&mut code)?;
        code.ret(&[0_i64.into()]);
        self.module.define(code);
        Ok(())
    }

    /// A function is declared by its first mention. The builder will say if it is never defined.
    fn function_called(&mut self, name: &'a str, arity: usize) -> FuncId {
        *self.functions.entry((name, arity)).or_insert_with(|| self.module.function(name, &vec![I64; arity], &[I64]))
    }

    fn variable(&mut self, code: &mut Code, name: &'a str) -> Reg {
        *self.variables.entry(name).or_insert_with(|| code.reg(I64))
    }

    fn block(&mut self, code: &mut Code) -> Result<()> {
        self.expect("{")?;
        while !self.eat("}") {
            self.statement(code)?;
        }
        Ok(())
    }

    fn statement(&mut self, code: &mut Code) -> Result<()> {
        let word = self.take();
        code.set_line(self.line());
        match word {
            "while" | "if" => {
                let (top, skip, end) = (code.label(), code.label(), code.label());
                code.bind(top);
                let (condition, is_false) = (self.value(code, 0)?, code.reg(I32));
                code.unary(UnaryOp::I64Eqz, is_false, condition);
                code.jump_if(is_false, skip);
                self.block(code)?;
                code.jump(if word == "while" { top } else { end });
                code.bind(skip);
                if word == "if" && self.eat("else") {
                    self.block(code)?;
                }
                code.bind(end);
                return Ok(());
            }
            "print" => {
                let value = self.value(code, 0)?;
                code.call(self.print, &[], &[value]);
            }
            "return" => {
                let value = self.value(code, 0)?;
                code.ret(&[value]);
            }
            name => {
                self.expect("=")?;
                let (value, variable) = (self.value(code, 0)?, self.variable(code, name));
                code.copy(variable, value);
            }
        }
        self.expect(";")
    }

    /// A value whose operators all bind more tightly than `floor`.
    fn value(&mut self, code: &mut Code, floor: u8) -> Result<Operand> {
        let mut left = self.term(code)?;
        while let Some((_, binds, op)) = OPERATORS.into_iter().find(|&(mark, binds, _)| binds > floor && self.eat(mark))
        {
            let (right, result) = (self.value(code, binds)?, code.reg(I64));
            if op == BinaryOp::I64LtS {
                let truth = code.reg(I32);
                code.binary(op, truth, left, right);
                code.unary(UnaryOp::I64ExtendI32U, result, truth);
            } else {
                code.binary(op, result, left, right);
            }
            left = result.into();
        }
        Ok(left)
    }

    fn term(&mut self, code: &mut Code) -> Result<Operand> {
        let token = self.take();
        if let Ok(number) = token.parse::<i64>() {
            Ok(number.into())
        } else if token == "(" {
            let value = self.value(code, 0)?;
            self.expect(")").map(|()| value)
        } else if !token.starts_with(char::is_alphabetic) {
            Err(self.error("a value", token))
        } else if self.peek() == "(" {
            let (args, result) = (self.list(|compiler| compiler.value(code, 0))?, code.reg(I64));
            code.call(self.function_called(token, args.len()), &[result], &args);
            Ok(result.into())
        } else {
            Ok(self.variable(code, token).into())
        }
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.expect("(")?;
        let mut items = Vec::new();
        while !self.eat(")") {
            if !items.is_empty() {
                self.expect(",")?;
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// The next word or mark, or nothing at the end.
    fn peek(&self) -> &'a str {
        let text = self.rest.trim_start();
        let word = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
        &text[..text.ceil_char_boundary(word.max(1))]
    }

    fn take(&mut self) -> &'a str {
        let token = self.peek();
        self.rest = &self.rest.trim_start()[token.len()..];
        token
    }

    fn eat(&mut self, token: &str) -> bool {
        self.peek() == token && self.take() == token
    }

    fn expect(&mut self, token: &str) -> Result<()> {
        if self.eat(token) { Ok(()) } else { Err(self.error(token, self.peek())) }
    }

    fn line(&self) -> u32 {
        self.source[..self.source.len() - self.rest.len()].split('\n').count() as u32
    }

    fn error(&self, wanted: &str, found: &str) -> Error {
        Error::msg(format!("line {}: expected {wanted}, but found `{found}`", self.line()))
    }
}

#[test]
fn programs_run_and_mistakes_are_named() {
    assert_eq!(run(PROGRAM).unwrap(), [832_040, 17_984]);
    assert_eq!(run("fn main() { print 10 - 4 - (1 + 2) * 3 / 2; }").unwrap(), [2]);
    assert_eq!(run("fn main() {\n print 1 +; }").unwrap_err().to_string(), "line 2: expected a value, but found `;`");
    assert_eq!(run("fn main() { print f(1); }").unwrap_err().to_string(), "function f is never defined");
}
