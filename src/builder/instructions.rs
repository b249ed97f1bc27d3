//! A method for each opcode, or for each family of them. The families are made from the opcode table.

use hotphi_vm::bytecode::Op;

use super::{Code, DataId, ElemId, FuncId, GlobalId, Label, Operand, Reg, TableId};

macro_rules! family {
    ($doc:literal $family:ident: $($number:literal $op:ident $name:literal)*) => {
        #[doc = $doc]
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $family {
            $(#[doc = concat!("`", $name, "`")] $op = $number,)*
        }

        impl $family {
            fn to_vm(self) -> Op {
                match self {
                    $($family::$op => Op::$op,)*
                }
            }
        }
    };
}

macro_rules! families {
    (
        unary { $($un:literal $u:ident $uname:literal $ua:tt -> $ur:ident = $($uf:ident),+;)* }
        binary { $($bn:literal $b:ident $bname:literal $ba:tt -> $br:ident = $($bf:ident),+;)* }
        load { $($ln:literal $l:ident $lname:literal $lm:ident -> $lr:ident;)* }
        store { $($sn:literal $s:ident $sname:literal $sa:ident -> $sm:ident;)* }
        other $other:tt
    ) => {
        family!("Arithmetic on one value, or a conversion, as in WebAssembly." UnaryOp: $($un $u $uname)*);
        family!("Arithmetic on two values, or a comparison, as in WebAssembly." BinaryOp: $($bn $b $bname)*);
        family!("A way to read the memory, as in WebAssembly." LoadOp: $($ln $l $lname)*);
        family!("A way to write the memory, as in WebAssembly." StoreOp: $($sn $s $sname)*);
    };
}
hotphi_vm::opcode_table!(families);

/// Values.
impl Code {
    /// `result = value`, of any type.
    pub fn copy(&mut self, result: Reg, value: impl Into<Operand>) {
        self.emit(Op::Copy, &[], &[result], &[value.into()]);
    }

    /// `result = op value`.
    pub fn unary(&mut self, op: UnaryOp, result: Reg, value: impl Into<Operand>) {
        self.emit(op.to_vm(), &[], &[result], &[value.into()]);
    }

    /// `result = left op right`. A comparison gives an `i32`, 0 or 1.
    pub fn binary(&mut self, op: BinaryOp, result: Reg, left: impl Into<Operand>, right: impl Into<Operand>) {
        self.emit(op.to_vm(), &[], &[result], &[left.into(), right.into()]);
    }

    /// Gives `yes` if the `i32` called `condition` is not zero, else `no`.
    pub fn select(
        &mut self,
        result: Reg,
        yes: impl Into<Operand>,
        no: impl Into<Operand>,
        condition: impl Into<Operand>,
    ) {
        self.emit(Op::Select, &[], &[result], &[yes.into(), no.into(), condition.into()]);
    }

    /// Gives a reference to `function`.
    pub fn ref_func(&mut self, function: FuncId, result: Reg) {
        self.emit(Op::RefFunc, &[function.0], &[result], &[]);
    }

    /// Gives 1 if `reference` is null, else 0.
    pub fn ref_is_null(&mut self, result: Reg, reference: impl Into<Operand>) {
        self.emit(Op::RefIsNull, &[], &[result], &[reference.into()]);
    }

    /// Reads a global.
    pub fn global_get(&mut self, global: GlobalId, result: Reg) {
        self.emit(Op::GlobalGet, &[global.0], &[result], &[]);
    }

    /// Writes a mutable global.
    pub fn global_set(&mut self, global: GlobalId, value: impl Into<Operand>) {
        self.emit(Op::GlobalSet, &[global.0], &[], &[value.into()]);
    }
}

/// Control. A condition or an index is an `i32`.
impl Code {
    /// Goes to `label`.
    pub fn jump(&mut self, label: Label) {
        self.branch(Op::Jump, label, &[]);
    }

    /// Goes to `label` if `condition` is not zero.
    pub fn jump_if(&mut self, condition: impl Into<Operand>, label: Label) {
        self.branch(Op::JumpIf, label, &[condition.into()]);
    }

    /// Goes to `label` if `condition` is zero.
    pub fn jump_unless(&mut self, condition: impl Into<Operand>, label: Label) {
        self.branch(Op::JumpUnless, label, &[condition.into()]);
    }

    fn branch(&mut self, op: Op, label: Label, args: &[Operand]) {
        let imm = [self.label_index(label), 0];
        self.emit_with(op, imm, &[], args);
    }

    /// Goes to `labels[index]`, or to `default` if there is no such one.
    pub fn jump_table(&mut self, index: impl Into<Operand>, labels: &[Label], default: Label) {
        let imm = self.label_run(labels.iter().copied().chain([default]));
        self.emit_with(Op::JumpTable, imm, &[], &[index.into()]);
    }

    /// Returns from the function.
    pub fn ret(&mut self, values: &[Operand]) {
        self.emit(Op::Return, &[], &[], values);
    }

    /// Traps.
    pub fn unreachable(&mut self) {
        self.emit(Op::Unreachable, &[], &[], &[]);
    }

    /// Calls `function`, which need not be defined yet.
    pub fn call(&mut self, function: FuncId, results: &[Reg], args: &[Operand]) {
        self.emit(Op::Call, &[function.0], results, args);
    }

    /// Calls `table[index]`. Traps unless that is a function that takes the types of `args` and gives those of
    /// `results`.
    pub fn call_indirect(&mut self, table: TableId, index: impl Into<Operand>, results: &[Reg], args: &[Operand]) {
        self.emit_indirect(Op::CallIndirect, table.0, results, index.into(), args);
    }

    /// Returns what `function` does, and gives it this function's place on the stack.
    pub fn tail_call(&mut self, function: FuncId, args: &[Operand]) {
        self.emit(Op::TailCall, &[function.0], &[], args);
    }

    /// As [`Code::tail_call`], to `table[index]`.
    pub fn tail_call_indirect(&mut self, table: TableId, index: impl Into<Operand>, args: &[Operand]) {
        self.emit_indirect(Op::TailCallIndirect, table.0, &[], index.into(), args);
    }
}

/// The memory. An address or a count is an unsigned `i32`, and an access outside the memory traps.
impl Code {
    /// Reads at `address + offset`.
    pub fn load(&mut self, op: LoadOp, result: Reg, address: impl Into<Operand>, offset: u32) {
        self.emit_with(op.to_vm(), [offset, 0], &[result], &[address.into()]);
    }

    /// Writes at `address + offset`.
    pub fn store(&mut self, op: StoreOp, address: impl Into<Operand>, offset: u32, value: impl Into<Operand>) {
        self.emit_with(op.to_vm(), [offset, 0], &[], &[address.into(), value.into()]);
    }

    /// Gives the size, in pages of 64 KiB.
    pub fn memory_size(&mut self, result: Reg) {
        self.emit(Op::MemorySize, &[], &[result], &[]);
    }

    /// Adds pages, and gives the size before, or -1 if they cannot be added.
    pub fn memory_grow(&mut self, result: Reg, pages: impl Into<Operand>) {
        self.emit(Op::MemoryGrow, &[], &[result], &[pages.into()]);
    }

    /// Sets `count` bytes to `byte`.
    pub fn memory_fill(&mut self, to: impl Into<Operand>, byte: impl Into<Operand>, count: impl Into<Operand>) {
        self.emit(Op::MemoryFill, &[], &[], &[to.into(), byte.into(), count.into()]);
    }

    /// Copies `count` bytes. The two ranges may overlap.
    pub fn memory_copy(&mut self, to: impl Into<Operand>, from: impl Into<Operand>, count: impl Into<Operand>) {
        self.emit(Op::MemoryCopy, &[], &[], &[to.into(), from.into(), count.into()]);
    }

    /// Copies `count` bytes of `data` to the memory.
    pub fn memory_init(
        &mut self,
        data: DataId,
        to: impl Into<Operand>,
        from: impl Into<Operand>,
        count: impl Into<Operand>,
    ) {
        self.emit(Op::MemoryInit, &[data.0], &[], &[to.into(), from.into(), count.into()]);
    }

    /// Makes `data` empty.
    pub fn data_drop(&mut self, data: DataId) {
        self.emit(Op::DataDrop, &[data.0], &[], &[]);
    }
}

/// Tables. An index or a count is an unsigned `i32`, and an access outside the table traps.
impl Code {
    /// Reads an element.
    pub fn table_get(&mut self, table: TableId, result: Reg, index: impl Into<Operand>) {
        self.emit(Op::TableGet, &[table.0], &[result], &[index.into()]);
    }

    /// Writes an element.
    pub fn table_set(&mut self, table: TableId, index: impl Into<Operand>, value: impl Into<Operand>) {
        self.emit(Op::TableSet, &[table.0], &[], &[index.into(), value.into()]);
    }

    /// Gives the number of elements.
    pub fn table_size(&mut self, table: TableId, result: Reg) {
        self.emit(Op::TableSize, &[table.0], &[result], &[]);
    }

    /// Adds `count` copies of `value`, and gives the size before, or -1 if they cannot be added.
    pub fn table_grow(&mut self, table: TableId, result: Reg, value: impl Into<Operand>, count: impl Into<Operand>) {
        self.emit(Op::TableGrow, &[table.0], &[result], &[value.into(), count.into()]);
    }

    /// Sets `count` elements to `value`.
    pub fn table_fill(
        &mut self,
        table: TableId,
        to: impl Into<Operand>,
        value: impl Into<Operand>,
        count: impl Into<Operand>,
    ) {
        self.emit(Op::TableFill, &[table.0], &[], &[to.into(), value.into(), count.into()]);
    }

    /// Copies `count` elements of `source` to `table`. The two ranges may overlap.
    pub fn table_copy(
        &mut self,
        table: TableId,
        source: TableId,
        to: impl Into<Operand>,
        from: impl Into<Operand>,
        count: impl Into<Operand>,
    ) {
        self.emit(Op::TableCopy, &[table.0, source.0], &[], &[to.into(), from.into(), count.into()]);
    }

    /// Copies `count` elements of `source` to `table`.
    pub fn table_init(
        &mut self,
        table: TableId,
        source: ElemId,
        to: impl Into<Operand>,
        from: impl Into<Operand>,
        count: impl Into<Operand>,
    ) {
        self.emit(Op::TableInit, &[source.0, table.0], &[], &[to.into(), from.into(), count.into()]);
    }

    /// Makes `elements` empty.
    pub fn elem_drop(&mut self, elements: ElemId) {
        self.emit(Op::ElemDrop, &[elements.0], &[], &[]);
    }
}
