//! Runs WebAssembly test scripts (`.wast`).

mod spectest;
mod values;

use std::collections::HashMap;

use hotphi_vm::LoadError;
use hotphi_vm::bytecode::Bytes;
use hotphi_vm::input::{self, Input};
use wast::token::Id;
use wast::{QuoteWat, QuoteWatTest, Wast, WastDirective, WastExecute, WastInvoke, parser};

use crate::module::Source;
use crate::{Context, Engine, Error, ErrorKind, Instance, Linker, Module, Result, Store, Val, bail, ensure, wat};

/// How the commands of a script went.
#[derive(Debug, Default)]
pub struct Report {
    /// How many did what they should.
    pub passed: usize,
    /// What each of the others did, and where it is.
    pub failures: Vec<LoadError>,
}

/// Runs every command of a script, in a store of its own. A function that a compiler refuses counts as a failure.
pub fn run_script(engine: &Engine, script: &[u8]) -> Result<Report, LoadError> {
    let (Input::Wat(source) | Input::Hpa(source)) = &input::sniff(script)? else {
        return Err(LoadError::new("this is a binary module, not a test script"));
    };
    let unparsed = |error: wast::Error| wat::located(source, error.span(), error.message());
    let tokens = wat::tokens(source).map_err(unparsed)?;
    let script = parser::parse::<Wast<'_>>(&tokens).map_err(unparsed)?;

    let refusals = || engine.vm().journal.statistics().refusals;
    let (mut report, refused_before) = (Report::default(), refusals().len());
    let mut runner = Runner::new(engine).map_err(|error| LoadError::new(format!("{error:#}")))?;
    for directive in script.directives {
        let span = directive.span();
        match runner.run(directive) {
            Ok(()) => report.passed += 1,
            Err(error) => {
                // The place within a nested module would only hide the place in the script.
                let message = format!("{error:#}").lines().next().unwrap_or_default().to_owned();
                report.failures.push(wat::located(source, span, message));
            }
        }
    }
    report.failures.extend(refusals()[refused_before..].iter().map(|(request, refusal)| {
        LoadError::new(format!("{} refused function {}: {refusal}", request.tier.name(), request.function))
    }));
    Ok(report)
}

struct Runner {
    store: Store<()>,
    linker: Linker<()>,
    /// By name. The latest of each is also under the empty name.
    instances: HashMap<String, Instance>,
    definitions: HashMap<String, Module>,
}

fn key(name: Option<Id<'_>>) -> &str {
    name.map_or("", |name| name.name())
}

/// Records `item` as the latest, and by its name. One that failed hides its predecessor, or later commands would test
/// the wrong module.
fn remember<T: Clone>(known: &mut HashMap<String, T>, name: Option<Id<'_>>, item: Result<T>) -> Result<()> {
    for name in ["", key(name)] {
        match &item {
            Ok(item) => known.insert(name.to_owned(), item.clone()),
            Err(_) => known.remove(name),
        };
    }
    item.map(drop)
}

fn recall<T: Clone>(known: &HashMap<String, T>, name: Option<Id<'_>>) -> Result<T> {
    let missing =
        || name.map_or("there is no module".to_owned(), |name| format!("no module is called ${}", name.name()));
    known.get(key(name)).cloned().with_context(missing)
}

impl Runner {
    fn new(engine: &Engine) -> Result<Runner> {
        let (mut store, mut linker) = (Store::new(engine, ()), Linker::new(engine));
        if engine.config().settings.metered {
            store.set_fuel(u64::MAX)?;
        }
        spectest::define(linker.allow_shadowing(true), &mut store)?;
        Ok(Runner { store, linker, instances: HashMap::new(), definitions: HashMap::new() })
    }

    fn run(&mut self, directive: WastDirective<'_>) -> Result<()> {
        match directive {
            WastDirective::Module(module) => {
                let (name, instance) = (module.name(), self.instantiate(module));
                remember(&mut self.instances, name, instance)
            }
            WastDirective::ModuleDefinition(module) => {
                let (name, module) = (module.name(), self.load(module));
                remember(&mut self.definitions, name, module)
            }
            WastDirective::ModuleInstance { instance: name, module, .. } => {
                let module = recall(&self.definitions, module);
                let instance = module.and_then(|module| self.linker.instantiate(&mut self.store, &module));
                remember(&mut self.instances, name, instance)
            }
            WastDirective::Register { name, module, .. } => {
                self.linker.instance(&self.store, name, recall(&self.instances, module)?).map(drop)
            }
            WastDirective::Invoke(call) => self.invoke(call).map(drop),
            WastDirective::AssertReturn { exec, results: expected, .. } => {
                let results = self.execute(exec)?;
                values::check(&self.store, &expected, &results)
            }
            WastDirective::AssertTrap { exec, message, .. } => expect_trap(self.execute(exec), message),
            WastDirective::AssertExhaustion { call, message, .. } => expect_trap(self.invoke(call), message),
            WastDirective::AssertMalformed { module, message, .. } => {
                expect_failure(self.load(module), message, |error| error.kind() == ErrorKind::Load)
            }
            WastDirective::AssertInvalid { mut module, message, .. } => {
                let binary = encode(&mut module).context("the module is malformed, and not merely invalid")?;
                expect_failure(Module::validate(self.store.engine(), &binary), message, |_| true)
            }
            WastDirective::AssertUnlinkable { module, message, .. } => {
                let is_right =
                    |error: &Error| error.kind() == ErrorKind::Link && error.to_string().starts_with(message);
                expect_failure(self.instantiate(QuoteWat::Wat(module)), message, is_right)
            }
            _ => bail!("this command belongs to a proposal that hotphi does not support"),
        }
    }

    fn load(&self, mut module: QuoteWat<'_>) -> Result<Module> {
        let module = Module::from_source(self.store.engine(), Source::Wasm(Bytes::new(encode(&mut module)?)));
        module.map_err(|error| Error::of(ErrorKind::Load, error))
    }

    fn instantiate(&mut self, module: QuoteWat<'_>) -> Result<Instance> {
        let module = self.load(module)?;
        self.linker.instantiate(&mut self.store, &module)
    }

    fn execute(&mut self, action: WastExecute<'_>) -> Result<Vec<Val>> {
        match action {
            WastExecute::Invoke(call) => self.invoke(call),
            WastExecute::Wat(module) => self.instantiate(QuoteWat::Wat(module)).map(|_| Vec::new()),
            WastExecute::Get { module, global: name, .. } => {
                let global = recall(&self.instances, module)?.get_global(&self.store, name);
                Ok(vec![global.with_context(|| format!("no global is exported as `{name}`"))?.get(&self.store)])
            }
        }
    }

    fn invoke(&mut self, WastInvoke { module, name, args, .. }: WastInvoke<'_>) -> Result<Vec<Val>> {
        let func = recall(&self.instances, module)?.get_func(&self.store, name);
        let func = func.with_context(|| format!("no function is exported as `{name}`"))?;
        let args = args.iter().map(|arg| values::argument(&mut self.store, arg)).collect::<Result<Vec<_>>>()?;
        let mut results = vec![Val::I32(0); func.ty(&self.store).results().len()];
        func.call(&mut self.store, &args, &mut results).map(|()| results)
    }
}

fn encode(module: &mut QuoteWat<'_>) -> Result<Vec<u8>> {
    let malformed = |message: String| Error::of(ErrorKind::Load, message);
    match module.to_test().map_err(|error| malformed(error.message()))? {
        QuoteWatTest::Binary(binary) => Ok(binary),
        QuoteWatTest::Text(text) => {
            let text = str::from_utf8(&text).map_err(|error| malformed(error.to_string()))?;
            wat::encode(text).map_err(|error| malformed(error.message))
        }
    }
}

/// The scripts add details to some messages, such as an element's index.
fn expect_trap<T>(outcome: Result<T>, expected: &str) -> Result<()> {
    expect_failure(outcome, expected, |error| {
        matches!(error.kind(), ErrorKind::Trap(_)) && expected.starts_with(&error.to_string())
    })
}

fn expect_failure<T>(outcome: Result<T>, expected: &str, is_right: impl FnOnce(&Error) -> bool) -> Result<()> {
    let Err(error) = outcome else { bail!("expected \"{expected}\", but it succeeded") };
    ensure!(is_right(&error), "expected \"{expected}\", but found: {error:#}");
    Ok(())
}
