//! A loaded module: its declarations, and what has been made of each function so far.
//!
//! Translations, profiles and compiled code belong here, and serve every instance on every thread.

use std::any::Any;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicI32, AtomicPtr, AtomicU8, AtomicU32, AtomicUsize};
use std::sync::{Arc, Mutex, OnceLock};

use super::image::LazyImage;
use super::{Engine, Layout, Mode, Signature};
use crate::bytecode::{Body, Bytes, Flow, Names, Program, Unit};
use crate::tiering::{Profile, Progress, Tier};
use crate::{LoadError, interp, wasm};

pub struct Module {
    pub engine: Arc<Engine>,
    pub program: Program,
    pub layout: Layout,
    /// One for each of the program's types.
    pub signatures: Vec<Signature>,
    /// The compiler's own record of this module, with its code memory.
    pub compiled: OnceLock<Box<dyn Any + Send + Sync>>,
    /// One for each function that is not imported.
    pub(crate) functions: Box<[Function]>,
    pub(super) image: LazyImage,
    /// `None` if the module came as bytecode.
    wasm: Option<wasm::Code>,
    names: OnceLock<Names>,
}

/// A function of a module. Compiled code knows its address, and the places of its public fields.
#[repr(C)]
pub struct Function {
    /// Where compiled callers jump: the function's best code, or else a way into the runtime.
    pub entry: AtomicUsize,
    /// The calls and back edges until the tiering policy next looks at the function.
    pub countdown: AtomicI32,
    pub index: u32,
    /// The label of the latest loop to get an entry, where the interpreter asks for a review whatever the countdown.
    pub(crate) open_loop: AtomicU32,
    /// The interpreter's code, unless there is none yet or there is something better.
    pub(crate) interpreted: AtomicPtr<interp::Code>,
    tier: AtomicU8,
    translation: OnceLock<Box<Translation>>,
}

/// What a function gains when it is first needed.
pub struct Translation {
    pub body: Body,
    pub flow: Flow,
    pub profile: Profile,
    pub(crate) lowered: OnceLock<interp::Code>,
    pub(crate) progress: Mutex<Progress>,
}

impl Translation {
    fn new(engine: &Engine, body: Body) -> Box<Translation> {
        let is_counted = matches!(engine.settings.mode, Mode::Auto | Mode::Only(Tier::Interp));
        let profile = if is_counted { Profile::new(&body) } else { Profile::default() };
        Box::new(Translation {
            flow: Flow::of(&body),
            body,
            profile,
            lowered: OnceLock::new(),
            progress: Mutex::default(),
        })
    }
}

impl Function {
    /// The tier that a new call runs on.
    pub fn tier(&self) -> Tier {
        Tier::ALL[usize::from(self.tier.load(Acquire))]
    }

    /// Sends all later calls to `entry`, unless the function is on a higher tier already.
    ///
    /// # Safety
    ///
    /// `entry` is this function's code, and lives as long as the module. Only one thread publishes at a time.
    pub unsafe fn publish(&self, tier: Tier, entry: usize) -> bool {
        let is_better = tier >= self.tier();
        if is_better {
            self.entry.store(entry, Release);
            self.tier.fetch_max(tier as u8, AcqRel);
            self.interpreted.store(std::ptr::null_mut(), Relaxed);
        }
        is_better
    }
}

impl Module {
    /// Loads a WebAssembly binary. Its bodies are validated as they are called, or by [`Module::validate`].
    pub fn from_wasm(engine: &Arc<Engine>, file: &Bytes) -> Result<Arc<Module>, LoadError> {
        let (program, code) = wasm::parse(file)?;
        Ok(Arc::new(Module::new(engine, program, Some(code))))
    }

    /// Loads bytecode that has passed the verifier.
    pub fn from_verified(engine: &Arc<Engine>, unit: Unit) -> Arc<Module> {
        let mut module = Module::new(engine, unit.program, None);
        for (function, body) in module.functions.iter_mut().zip(unit.bodies) {
            function.translation = Translation::new(engine, body).into();
        }
        module.names = unit.names.into();
        Arc::new(module)
    }

    fn new(engine: &Arc<Engine>, program: Program, wasm: Option<wasm::Code>) -> Module {
        let entry = engine.compiler.as_ref().map_or(0, |compiler| compiler.runtime_entry());
        let function = |index| Function {
            entry: entry.into(),
            countdown: engine.settings.thresholds.first_review().into(),
            index,
            open_loop: u32::MAX.into(),
            interpreted: AtomicPtr::default(),
            tier: AtomicU8::new(Tier::Interp as u8),
            translation: OnceLock::new(),
        };
        Module {
            engine: engine.clone(),
            layout: Layout::of(&program),
            signatures: program.types.iter().map(Signature::new).collect(),
            compiled: OnceLock::new(),
            functions: (program.imported_functions..program.functions.len() as u32).map(function).collect(),
            image: LazyImage::default(),
            program,
            wasm,
            names: OnceLock::new(),
        }
    }

    /// Validates every function now.
    pub fn validate(&self) -> Result<(), LoadError> {
        self.wasm.as_ref().map_or(Ok(()), |code| code.validate(&self.program))
    }

    /// The indices of the functions that are not imported.
    pub fn defined_functions(&self) -> std::ops::Range<u32> {
        self.program.imported_functions..self.program.functions.len() as u32
    }

    /// A function that is not imported.
    pub fn function(&self, index: u32) -> &Function {
        &self.functions[(index - self.program.imported_functions) as usize]
    }

    pub fn signature(&self, function: u32) -> &Signature {
        &self.signatures[self.program.functions[function as usize] as usize]
    }

    /// The bytecode and the profile of a function that is not imported. Translates it if need be.
    pub fn translation(&self, index: u32) -> Result<&Translation, LoadError> {
        let cell = &self.function(index).translation;
        if let Some(translation) = cell.get() {
            return Ok(translation);
        }
        let translation = self.translate(index)?;
        Ok(cell.get_or_init(|| translation))
    }

    /// Lends the same to `work`. If it has to be made and no code will count in its profile, it is not kept.
    pub(crate) fn with_translation<T>(&self, index: u32, work: impl FnOnce(&Translation) -> T) -> Result<T, LoadError> {
        if self.engine.settings.mode == Mode::Auto || self.function(index).translation.get().is_some() {
            self.translation(index).map(work)
        } else {
            self.translate(index).map(|translation| work(&translation))
        }
    }

    fn translate(&self, index: u32) -> Result<Box<Translation>, LoadError> {
        let code = self.wasm.as_ref().expect("bytecode needs no translation");
        code.translate(&self.program, index).map(|body| Translation::new(&self.engine, body))
    }

    /// About how many instructions a function has, without translating it.
    pub fn estimated_size(&self, index: u32) -> usize {
        const BYTES_PER_INSTRUCTION: usize = 5;
        match &self.wasm {
            Some(code) => code.size_of(&self.program, index) / BYTES_PER_INSTRUCTION,
            None => self.function(index).translation.get().map_or(0, |translation| translation.body.code.len()),
        }
    }

    pub fn names(&self) -> &Names {
        self.names.get_or_init(|| self.wasm.as_ref().map(wasm::Code::names).unwrap_or_default())
    }
}
