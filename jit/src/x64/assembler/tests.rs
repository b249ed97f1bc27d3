//! Disassembles what the assembler makes.

use iced_x86::{Decoder, DecoderOptions, Formatter, Instruction, IntelFormatter, Mnemonic};

use super::*;
use crate::x64::registers::{RBP, RSI, RSP};

fn decode(code: &Code) -> Vec<Instruction> {
    let insts = Decoder::new(64, &code.bytes, DecoderOptions::NONE).into_iter();
    insts.take_while(|inst| inst.mnemonic() != Mnemonic::Int3).collect()
}

/// The text and the length of one instruction.
fn one(write: impl FnOnce(&mut Assembler)) -> (String, usize) {
    let mut asm = Assembler::default();
    write(&mut asm);
    let ([inst], mut text) = (decode(&asm.finish()).try_into().unwrap(), String::new());
    IntelFormatter::new().format(&inst, &mut text);
    (text, inst.len())
}

#[test]
fn every_address_mode_decodes_to_its_operands_in_the_fewest_bytes() {
    let named =
        |register: Option<Register>| register.map_or(iced_x86::Register::None, |r| iced_x86::Register::RAX + r.0);
    let optional = || (0..16).map(|number| Some(Register(number))).chain([None]);
    for (base, index) in optional().flat_map(|base| optional().map(move |index| (base, index))) {
        for (register, shift, disp) in [(0, 0, 0), (9, 1, -128), (3, 2, 127), (15, 3, 128), (7, 0, i32::MIN)] {
            if index == Some(RSP) {
                continue;
            }
            let (mut asm, shift) = (Assembler::default(), if index.is_some() { shift } else { 0 });
            asm.binary(x64!(mov eax, [rax]), false, Register(register), Rm::Memory { base, index, shift, disp });
            let [inst] = decode(&asm.finish())[..] else { panic!() };
            assert_eq!((inst.mnemonic(), inst.op0_register()), (Mnemonic::Mov, iced_x86::Register::EAX + register));
            assert_eq!((inst.memory_base(), inst.memory_index()), (named(base), named(index)));
            assert_eq!((inst.memory_index_scale(), inst.memory_displacement32()), (1 << shift, disp as u32));

            let rex = [Some(Register(register)), base, index].iter().flatten().any(|r| r.0 >= 8);
            let sib = index.is_some() || base.is_none_or(|base| base.0 % 8 == 4);
            let disp = match base {
                Some(base) if disp == 0 && base.0 % 8 != 5 => 0,
                Some(_) if (-128..128).contains(&disp) => 1,
                _ => 4,
            };
            assert_eq!(inst.len(), 2 + usize::from(rex) + usize::from(sib) + disp);
        }
    }
}

#[test]
fn prefixes_and_immediates_are_as_short_as_they_can_be() {
    let (r9, xmm1, xmm9) = (Register(9), Register(17), Register(25));
    let add = |imm: i32| Form::from(x64!(add DWORD [rax], imm)).shortened();
    let vadd = x64!(vaddsd xmm0, xmm0, [rax]).into();
    let cases = [
        (one(|asm| asm.unary(add(-128), false, RBP)), "add ebp,0FFFFFF80h", 3),
        (one(|asm| asm.unary(add(128), true, r9)), "add r9,80h", 7),
        (one(|asm| asm.binary(x64!(mov[rax], al), Size::Byte, RSI, Rm::at(RAX, 0))), "mov [rax],sil", 3),
        (one(|asm| asm.binary(x64!(movzx eax, BYTE [rax]), Size::Byte, RAX, RAX)), "movzx eax,al", 3),
        (one(|asm| asm.binary(x64!(mov[rax], ax), false, r9, Rm::at(RAX, 0))), "mov [rax],r9w", 4),
        (one(|asm| asm.binary(x64!(movd xmm0, [rax]), true, xmm9, RSI)), "movq xmm9,rsi", 5),
        (one(|asm| asm.binary(x64!(roundsd xmm0, [rax], 9), false, xmm1, xmm9)), "roundsd xmm1,xmm9,9", 7),
        (one(|asm| asm.binary(Form::from(x64!(cmovo eax, [rax])).plus(5), true, RAX, r9)), "cmovne rax,r9", 4),
        (one(|asm| asm.ternary(vadd, Size::Template, xmm9, xmm9, xmm1.into())), "vaddsd xmm9,xmm9,xmm1", 4),
        (one(|asm| asm.ternary(vadd, Size::Template, xmm1, xmm1, xmm9.into())), "vaddsd xmm1,xmm1,xmm9", 5),
        (
            one(|asm| asm.ternary(x64!(shlx eax, [rax], eax).into(), Size::Wide, r9, RSI, RBP.into())),
            "shlx r9,rbp,rsi",
            5,
        ),
        (one(|asm| asm.load_bits(RSI, 0)), "xor esi,esi", 2),
        (one(|asm| asm.load_bits(r9, 0xffff_ffff)), "mov r9d,0FFFFFFFFh", 6),
        (one(|asm| asm.load_bits(RSI, u64::MAX)), "mov rsi,0FFFFFFFFFFFFFFFFh", 7),
        (one(|asm| asm.load_bits(r9, 1 << 32)), "mov r9,100000000h", 10),
    ];
    for (made, text, len) in cases {
        assert_eq!(made, (text.to_owned(), len));
    }
}

#[test]
fn jumps_reach_their_labels_across_padding() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..200 {
        let mut asm = Assembler::default();
        let labels: Vec<Label> = (0..40).map(|_| asm.label()).collect();
        let (mut marks, mut jumps, mut aligned, mut calls) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (nth, &label) in labels.iter().enumerate() {
            if random.u8(..8) == 0 {
                asm.align();
                aligned.push(asm.mark());
            }
            asm.bind(label);
            marks.push(asm.mark());
            (0..random.u8(..20)).for_each(|_| asm.plain(x64!(ret)));
            if random.bool() {
                asm.link(true);
                calls.push(asm.mark());
            }
            let target = random.usize(nth.saturating_sub(10)..(nth + 10).min(labels.len()));
            if random.bool() {
                asm.jump(labels[target])
            } else {
                asm.jump_if(Cc(random.u8(..16)), labels[target])
            }
            jumps.push(target);
        }
        let code = asm.finish();
        let others = [Mnemonic::Ret, Mnemonic::Nop, Mnemonic::Call];
        let made: Vec<_> = decode(&code).into_iter().filter(|inst| !others.contains(&inst.mnemonic())).collect();
        let targets: Vec<_> = made.iter().map(|jump| jump.near_branch_target() as u32).collect();
        assert_eq!(targets, jumps.iter().map(|&target| code.offset(marks[target])).collect::<Vec<_>>());
        assert!(made.iter().all(|jump| jump.len() == 2 || jump.near_branch_target().abs_diff(jump.ip()) > 30));
        assert!(aligned.iter().all(|&mark| (code.offset(mark) as usize).is_multiple_of(ALIGNMENT)));
        assert!(calls.iter().all(|&end| (code.offset(end) - 4) % 8 <= 4));
    }
}

#[test]
fn literals_and_tables_lie_behind_the_code() {
    let mut asm = Assembler::default();
    let (label, literal) = (asm.label(), asm.literal(0x1122_3344_5566_7788));
    asm.unary(x64!(cmp DWORD [rax], 1000), false, literal);
    asm.bind(label);
    let table = asm.table([label].into_iter());
    asm.binary(x64!(lea eax, [rax]), true, RAX, table);
    let code = asm.finish();
    let word = |inst: &Instruction| {
        u64::from_le_bytes(*code.bytes[inst.ip_rel_memory_address() as usize..].first_chunk().unwrap())
    };
    let insts = decode(&code);
    assert_eq!([word(&insts[0]), word(&insts[1])], [0x1122_3344_5566_7788, insts[1].ip()]);
    assert_eq!(code.relocations, [insts[1].ip_rel_memory_address() as u32]);
}
