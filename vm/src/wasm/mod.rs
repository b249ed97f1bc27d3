//! The WebAssembly front end. A module's declarations are read at once, and each function when it is first needed.

mod control;
mod operands;
mod sections;
mod translate;

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use wasmparser::{
    BinaryReader, FuncToValidate, FuncValidatorAllocations, FunctionBody, Name, NameSectionReader, OperatorsReader,
    ValidatorResources, WasmFeatures,
};

use crate::bytecode::{Body, Bytes, Names, Program, Unit};
use crate::{LoadError, Place, headroom, limits};
pub use sections::parse;

const FEATURES: WasmFeatures = WasmFeatures::WASM2
    .difference(WasmFeatures::SIMD)
    .union(WasmFeatures::TAIL_CALL)
    .union(WasmFeatures::EXTENDED_CONST);

/// What a byte of code or of declarations takes of the heap, short of the expansions that have limits of their own.
const HEAP_PER_BYTE: usize = 64;

/// The functions of a WebAssembly module, neither validated nor translated yet.
pub struct Code {
    file: Bytes,
    bodies: Vec<Range<u32>>,
    name_section: Range<usize>,
    /// Present if there is a body.
    resources: Option<ValidatorResources>,
    /// The most parameters or results in any type, and so the most values that one operator can push.
    widest_type: usize,
    /// The registers, instructions and operands of the functions that have been translated.
    translated: AtomicU64,
    /// For each body, whether that sum has it. One may be translated again.
    is_counted: Vec<AtomicBool>,
}

impl Code {
    /// Validates every function.
    pub fn validate(&self, program: &Program) -> Result<(), LoadError> {
        let mut allocations = FuncValidatorAllocations::default();
        (program.imported_functions..program.functions.len() as u32).try_for_each(|function| {
            let (bytes, offset) = self.body(program, function);
            self.validate_body(program, function, bytes, offset, &mut allocations)
                .map_err(|error| self.blame(function, error))
        })
    }

    /// Validates one function and turns it into bytecode.
    pub fn translate(&self, program: &Program, function: u32) -> Result<Body, LoadError> {
        let (bytes, offset) = self.body(program, function);
        headroom::check(bytes.len(), HEAP_PER_BYTE).map_err(|error| self.blame(function, error))?;
        // The file may be mapped, and what is translated must be what was validated.
        let bytes = bytes.to_vec();
        let validate = || self.validate_body(program, function, &bytes, offset, &mut Default::default());
        translate::function(program, function, BinaryReader::new_features(&bytes, offset, FEATURES), &validate)
            .and_then(|body| self.count(function - program.imported_functions, &body, offset).map(|()| body))
            .map_err(|error| self.blame(function, error))
    }

    /// Keeps the memory that a module takes in proportion to its file.
    fn count(&self, nth: u32, body: &Body, offset: u64) -> Result<(), LoadError> {
        let is_counted = self.is_counted[nth as usize].swap(true, Relaxed);
        let size = if is_counted { 0 } else { (body.regs.len() + body.size()) as u64 };
        let total = self.translated.fetch_add(size, Relaxed) + size;
        let extra = total.saturating_sub(self.file.len() as u64 * limits::EXPANSION_PER_BYTE);
        limits::EXPANSION.check(extra).map_err(|error| LoadError::at_offset(error.message, offset))
    }

    /// The bytes of WebAssembly in a function.
    pub fn size_of(&self, program: &Program, function: u32) -> usize {
        self.body(program, function).0.len()
    }

    /// Reads the name section, as far as it is well formed.
    pub fn names(&self) -> Names {
        let mut names = Names::default();
        let reader = BinaryReader::new(&self.file[self.name_section.clone()], 0);
        for subsection in NameSectionReader::new(reader).map_while(Result::ok) {
            let (known, map) = match subsection {
                Name::Function(map) => (&mut names.functions, map),
                Name::Global(map) => (&mut names.globals, map),
                Name::Table(map) => (&mut names.tables, map),
                _ => continue,
            };
            known.extend(map.into_iter().map_while(Result::ok).map(|naming| (naming.index, naming.name.to_owned())));
        }
        names
    }

    fn body(&self, program: &Program, function: u32) -> (&[u8], u64) {
        let Range { start, end } = self.bodies[(function - program.imported_functions) as usize];
        (&self.file[start as usize..end as usize], start.into())
    }

    fn validate_body(
        &self,
        program: &Program,
        index: u32,
        bytes: &[u8],
        offset: u64,
        allocations: &mut FuncValidatorAllocations,
    ) -> Result<(), LoadError> {
        let resources = self.resources.as_ref().expect("the module has a body");
        let function = FuncToValidate { resources, index, ty: program.functions[index as usize], features: FEATURES };
        let mut validator = function.into_validator(std::mem::take(allocations));
        let mut reader = BinaryReader::new_features(bytes, offset, FEATURES);
        if bytes.len() as u64 * self.widest_type as u64 <= limits::OPERAND_STACK.max {
            validator.validate(&FunctionBody::new(reader))?;
        } else {
            validator.read_locals(&mut reader)?;
            let mut operators = OperatorsReader::new(reader);
            while !operators.eof() {
                let (operator, at) = operators.read_with_offset()?;
                validator.op(at, &operator)?;
                let height = validator.operand_stack_height().into();
                limits::OPERAND_STACK.check(height).map_err(|error| LoadError::at_offset(error.message, at))?;
            }
            operators.finish()?;
        }
        *allocations = validator.into_allocations();
        Ok(())
    }

    fn blame(&self, function: u32, error: LoadError) -> LoadError {
        let offset = if let Place::Offset { offset, .. } = error.place { offset } else { 0 };
        let name = match self.names().functions.get(&function) {
            Some(name) => format!("{function} ({name})"),
            None => function.to_string(),
        };
        LoadError { place: Place::Offset { offset, function: Some(name) }, ..error }
    }
}

/// Translates a whole module.
pub fn to_unit(file: &Bytes) -> Result<Unit, LoadError> {
    let (program, code) = parse(file)?;
    let defined = program.imported_functions..program.functions.len() as u32;
    let bodies = defined.map(|function| code.translate(&program, function)).collect::<Result<_, _>>()?;
    let mut names = code.names();
    names.functions.retain(|&index, _| (index as usize) < program.functions.len());
    names.globals.retain(|&index, _| (index as usize) < program.globals.len());
    names.tables.retain(|&index, _| (index as usize) < program.tables.len());
    Ok(Unit { program, bodies, names })
}

impl From<wasmparser::Error> for LoadError {
    fn from(error: wasmparser::Error) -> Self {
        let feature = error.missing_wasm_feature().and_then(|feature| feature.iter_names().next());
        let proposal = match feature {
            // The decoder tells relaxed SIMD from the rest only if another crate has turned on its `simd` feature.
            Some((_, WasmFeatures::RELAXED_SIMD)) => "simd".to_owned(),
            Some((name, _)) => name.to_lowercase().replace('_', "-"),
            None => match PROPOSAL_BY_MESSAGE.iter().find(|(words, _)| error.message().contains(words)) {
                Some(&(_, proposal)) => proposal.to_owned(),
                None => return LoadError::at_offset(error.message(), error.offset()),
            },
        };
        let message = format!("{}: this needs the {proposal} proposal, which hotphi does not support", error.message());
        LoadError::at_offset(message, error.offset())
    }
}

/// The errors for which the decoder does not name the missing proposal itself.
const PROPOSAL_BY_MESSAGE: &[(&str, &str)] =
    &[("SIMD", "simd"), ("multiple memories", "multi-memory"), ("gc proposal", "gc")];
