//! `.hpb`: stored files stay readable, and bad ones are refused with a place.

use hotphi_vm::binary::{decode, encode};
use hotphi_vm::bytecode::{Bytes, Op, Unit, ValType};
use hotphi_vm::{LoadError, Place};

use crate::{STORED_HPA, STORED_HPB, assert_round_trips, unit};

fn read(bytes: &[u8]) -> Result<Unit, LoadError> {
    decode(&Bytes::new(bytes.to_vec()))
}

#[test]
fn version_1_still_means_what_its_source_does() {
    let stored = read(STORED_HPB).unwrap();
    assert!(stored == unit(STORED_HPA));
    assert_round_trips(&stored);

    let mut used: Vec<_> = stored.bodies.iter().flat_map(|body| &body.code).map(|inst| inst.op as u8).collect();
    used.sort();
    used.dedup();
    assert_eq!(used.len(), Op::ALL.len(), "a new opcode needs a new version, and a stored file of its own");
}

#[test]
fn data_shares_the_file() {
    let stored = decode(&Bytes::new(STORED_HPB)).unwrap();
    let file = Bytes::new(encode(&stored));
    assert!(file.as_ptr_range().contains(&decode(&file).unwrap().program.data[0].bytes.as_ptr()));
}

#[test]
fn a_newer_version_is_refused_by_number() {
    let error = read(b"\0hpb\x07\0\0\0anything").unwrap_err();
    assert_eq!(error, LoadError::at_offset("this is .hpb version 7, but the newest that this hotphi reads is 1", 4));
}

#[test]
fn every_truncation_is_refused() {
    for length in 0..STORED_HPB.len() {
        let error = read(&STORED_HPB[..length]).unwrap_err();
        assert_eq!(error, LoadError::at_offset("the file ends too soon", length as u64));
    }
    assert_eq!(read(&[STORED_HPB, b"!"].concat()).unwrap_err().message, "the file goes on after its last section");
}

#[test]
fn a_huge_count_is_refused_by_the_name_of_its_limit() {
    const HUGE: &[u8] = &[0xff, 0xff, 0xff, 0xff, 0x0f];
    for (section, before, name) in [
        (2, &[][..], "function types in a module"),
        (2, &[1], "parameters of a function"),
        (2, &[1, 0], "results of a function"),
        (3, &[], "imports in a module"),
        (4, &[], "functions in a module"),
        (5, &[], "tables in a module"),
        (7, &[], "globals in a module"),
        (8, &[], "exports in a module"),
        (10, &[], "element segments in a module"),
        (10, &[1, 4, 0], "elements in a table"),
        (11, &[], "data segments in a module"),
        (12, &[0, 1], "registers in a function"),
        (12, &[0, 1, 0], "instructions and operands in a function"),
        (12, &[0, 1, 0, 1, Op::JumpTable as u8, 0], "instructions and operands in a function"),
        (12, &[0, 1, 0, 1, Op::Return as u8, 0, 0], "arguments of an instruction"),
    ] {
        // The header and the names take 13 bytes, and each other empty section 3.
        let empty = &encode(&Unit::default())[..13 + 3 * (usize::from(section) - 2)];
        let file = [empty, &[section, (before.len() + HUGE.len()) as u8], before, HUGE].concat();
        let LoadError { message, place: Place::Offset { offset, .. } } = read(&file).unwrap_err() else { panic!() };
        assert!(message.starts_with("4294967295 is over the limit of ") && message.ends_with(name), "{message}");
        assert_eq!(offset as usize, file.len() - HUGE.len());
    }
}

#[test]
fn an_ill_typed_instruction_is_placed_by_byte_and_function() {
    let mut wrong = unit("func first() {\n}\nfunc second(a: i32) {\n var b: i32\n a = 1\n a = i32.rotl a, b\n}");
    wrong.bodies[1].regs[1] = ValType::F32;
    let file = encode(&wrong);
    let offset = file.iter().rposition(|&byte| byte == Op::I32Rotl as u8).unwrap();
    assert_eq!(
        read(&file).unwrap_err().display("m.hpb").to_string(),
        format!(
            "instruction 1: argument 2 is an f32, but i32.rotl needs an i32; convert it with i32.trunc_f32_s\n \
             --> m.hpb, byte {offset:#x}, in function second"
        )
    );

    let mut file = file;
    file[offset] = 0xfd;
    let place = Place::Offset { offset: offset as u64, function: Some("second".into()) };
    assert_eq!(read(&file).unwrap_err(), LoadError { message: "there is no opcode 0xfd".into(), place });
}
