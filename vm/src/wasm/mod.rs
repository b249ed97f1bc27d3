//! The WebAssembly front end. A module's declarations are read at once, and each function when it is first needed.

mod operands;
mod sections;
mod translate;

use std::ops::Range;

use wasmparser::{
    BinaryReader, FuncToValidate, FuncValidatorAllocations, FunctionBody, Name, NameSectionReader, ValidatorResources,
    WasmFeatures,
};

use crate::bytecode::{Body, Bytes, Names, Program, Unit};
use crate::{LoadError, Place};
pub use sections::parse;

const FEATURES: WasmFeatures = WasmFeatures::WASM2
    .difference(WasmFeatures::SIMD)
    .union(WasmFeatures::TAIL_CALL)
    .union(WasmFeatures::EXTENDED_CONST);

/// The functions of a WebAssembly module, neither validated nor translated yet.
pub struct Code {
    file: Bytes,
    bodies: Vec<Range<u32>>,
    name_section: Range<usize>,
    /// Present if there is a body.
    resources: Option<ValidatorResources>,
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
        // The file may be mapped, and what is translated must be what was validated.
        let bytes = bytes.to_vec();
        self.validate_body(program, function, &bytes, offset, &mut FuncValidatorAllocations::default())
            .and_then(|()| translate::function(program, function, BinaryReader::new_features(&bytes, offset, FEATURES)))
            .map_err(|error| self.blame(function, error))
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
        validator.validate(&FunctionBody::new(BinaryReader::new_features(bytes, offset, FEATURES)))?;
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
