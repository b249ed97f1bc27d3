//! What a command that runs a program lets it see, and how it calls it.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use clap::Args;
use hotphi::wasi::{self, I32Exit, WasiCtx, WasiCtxBuilder};
use hotphi::{Context, Engine, ExternType, FuncType, Linker, Module, Result, Store, Val, ValType};
use hotphi_vm::printable;

use crate::file::Input;
use crate::limits::{LimitOptions, MemoryLimit};
use crate::options::Misuse;

#[derive(Args)]
pub struct GuestOptions {
    #[command(flatten)]
    pub limits: LimitOptions,

    /// Call this export with the ARGs as numbers, and print each result on a line
    #[arg(long, value_name = "NAME")]
    invoke: Option<String>,

    /// Let the guest read and change this folder, under the same name or as GUEST
    #[arg(long = "dir", value_name = "HOST[::GUEST]")]
    dirs: Vec<OsString>,

    /// Give the guest this variable, with this value or the host's own
    #[arg(long = "env", value_name = "KEY[=VALUE]")]
    variables: Vec<OsString>,
}

/// A program that is ready to start.
pub struct Guest<'g> {
    limits: &'g LimitOptions,
    module: &'g Module,
    store: Store<(WasiCtx, MemoryLimit)>,
    linker: Linker<(WasiCtx, MemoryLimit)>,
    entry: &'g str,
    args: Vec<Val>,
    results: Vec<Val>,
}

/// How a program ended, if it did not fail.
#[derive(Debug, PartialEq, Eq)]
pub enum Ending {
    /// With these results, as they are printed.
    Returned(Vec<String>),
    Exited(i32),
}

impl Guest<'_> {
    pub fn run(&mut self, input: &Input) -> Result<Ending> {
        let Guest { limits, module, store, linker, entry, args, results } = self;
        let outcome = linker.instantiate(&mut *store, module).and_then(|instance| {
            // A WASI library sets itself up in `_initialize`, which must come before any other call.
            if let Some(initialize) = instance.get_func(&*store, "_initialize").filter(|_| *entry != "_initialize") {
                initialize.call(&mut *store, &[], &mut [])?;
            }
            instance.get_func(&*store, entry).expect("the module exports it").call(&mut *store, args, results)
        });
        match outcome {
            Ok(()) => Ok(Ending::Returned(results.iter().map(|&result| show(result)).collect())),
            Err(error) => match error.downcast_ref() {
                Some(&I32Exit(status)) => Ok(Ending::Exited(status)),
                None => Err(limits.explain(input.blame(error), &store.data().1)),
            },
        }
    }

    pub fn fuel_used(&self) -> Option<u64> {
        self.limits.fuel_used(&self.store)
    }
}

impl GuestOptions {
    /// `words` are the file and its arguments, and `streams` has the guest's standard streams. Starts `--timeout`.
    pub fn prepare<'g>(
        &'g self,
        engine: &Engine,
        module: &'g Module,
        words: &[OsString],
        streams: &mut WasiCtxBuilder,
    ) -> Result<Guest<'g>> {
        let (entry, ty) = self.entry(module)?;
        let args = self.arguments(entry, &ty, &words[1..])?;
        let mut store = Store::new(engine, (self.wasi(streams.args(words))?, self.limits.memory()));
        store.limiter(|(_, limit)| limit);
        self.limits.start(&mut store)?;
        let mut linker = Linker::new(engine);
        if module.imports().len() > 0 {
            wasi::add_to_linker(&mut linker, |(context, _): &mut (WasiCtx, MemoryLimit)| context)?;
        }
        let results = vec![Val::I32(0); ty.results().len()];
        Ok(Guest { limits: &self.limits, module, store, linker, entry, args, results })
    }

    fn wasi(&self, builder: &mut WasiCtxBuilder) -> Result<WasiCtx, Misuse> {
        for variable in &self.variables {
            match split(variable, b"=") {
                Some((key, value)) => _ = builder.env(key, value),
                None => std::env::var_os(variable).into_iter().for_each(|value| _ = builder.env(variable, value)),
            }
        }
        for dir in &self.dirs {
            let (host, guest) = split(dir, b"::").unwrap_or((dir, dir));
            let guest =
                guest.to_str().ok_or_else(|| Misuse(format!("a guest's folder needs a UTF-8 name, not {guest:?}")))?;
            builder.preopened_dir(host, guest).map_err(|error| Misuse(format!("{error:#}")))?;
        }
        Ok(builder.build())
    }

    /// The function to call.
    fn entry<'a>(&'a self, module: &Module) -> Result<(&'a str, FuncType)> {
        let function = |name: &'a str| Some((name, module.get_export(name)?.func()?.clone()));
        let offer = || {
            const SHOWN: usize = 10;
            let functions = module.exports().filter(|export| matches!(export.ty(), ExternType::Func(_)));
            let names: Vec<_> = functions.take(SHOWN + 1).map(|export| printable(export.name()).to_string()).collect();
            match names.len() {
                0 => "it exports no function".to_owned(),
                1..=SHOWN => format!("--invoke can call: {}", names.join(", ")),
                _ => format!("--invoke can call: {}, and more", names[..SHOWN].join(", ")),
            }
        };
        match &self.invoke {
            Some(name) => function(name).ok_or_else(|| {
                Misuse(format!("the module exports no function `{}`; {}", printable(name), offer())).into()
            }),
            None => function("_start")
                .or_else(|| function("main"))
                .with_context(|| format!("the module exports neither `_start` nor `main`; {}", offer())),
        }
    }

    /// The words after the file, as numbers. They only go to WASI if the program's own entry takes none.
    fn arguments(&self, entry: &str, ty: &FuncType, words: &[OsString]) -> Result<Vec<Val>, Misuse> {
        let entry = printable(entry);
        if ty.params().len() != words.len() && (self.invoke.is_some() || ty.params().len() > 0) {
            let (wanted, given) = (ty.params().len(), words.len());
            return Err(Misuse(format!("`{entry}` is a function {ty}, so it takes {wanted} arguments, not {given}")));
        }
        let argument = |(ty, word): (ValType, &OsString)| {
            let word = word.to_string_lossy();
            parse(ty, &word)
                .ok_or_else(|| Misuse(format!("`{entry}` takes an {ty}, and `{}` is not one", printable(&word))))
        };
        ty.params().zip(words).map(argument).collect()
    }
}

fn split<'a>(word: &'a OsStr, separator: &[u8]) -> Option<(&'a OsStr, &'a OsStr)> {
    let bytes = word.as_bytes();
    let at = bytes.windows(separator.len()).position(|window| window == separator)?;
    Some((OsStr::from_bytes(&bytes[..at]), OsStr::from_bytes(&bytes[at + separator.len()..])))
}

/// An integer may be signed or unsigned, and decimal or hexadecimal. The only reference is `null`.
fn parse(ty: ValType, word: &str) -> Option<Val> {
    let integer = |bits: u32| {
        let value = match word.split_once("0x") {
            Some((sign @ ("" | "-" | "+"), digits)) if !digits.starts_with(['-', '+']) => {
                i128::from_str_radix(&format!("{sign}{digits}"), 16)
            }
            _ => word.parse(),
        };
        value.ok().filter(|value| (-1 << (bits - 1)..1 << bits).contains(value))
    };
    match ty {
        ValType::I32 => integer(32).map(|value| Val::I32(value as i32)),
        ValType::I64 => integer(64).map(|value| Val::I64(value as i64)),
        ValType::F32 => word.parse::<f32>().ok().map(Val::from),
        ValType::F64 => word.parse::<f64>().ok().map(Val::from),
        _ => Val::default_for_ty(&ty).filter(|_| word == "null"),
    }
}

fn show(value: Val) -> String {
    match value {
        Val::I32(value) => value.to_string(),
        Val::I64(value) => value.to_string(),
        Val::F32(bits) => f32::from_bits(bits).to_string(),
        Val::F64(bits) => f64::from_bits(bits).to_string(),
        _ if value.ref_().is_some_and(|reference| reference.is_null()) => "null".to_owned(),
        _ => "ref".to_owned(),
    }
}
