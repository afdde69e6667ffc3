//! The interpreter of formulas. A formula is a pure function of its registers, so a retraction yields exactly the rows
//! that the insertion did.

use smallvec::SmallVec;

use crate::plan::{Formula, Operand, Operation};
use crate::values::{Dictionary, Fault, Word, in_range, range};

#[inline(always)]
pub fn read(operand: Operand, registers: &[Word]) -> Word {
    match operand {
        Operand::Register(register) => registers[register],
        Operand::Constant(word) => word,
    }
}

pub struct Machine<'a> {
    pub dictionary: &'a Dictionary,
    /// The most values that one `range` may yield.
    pub longest_range: u64,
    pub registers: Vec<Word>,
}

impl Machine<'_> {
    #[inline(always)]
    pub fn load(&mut self, parts: &[&[Word]]) {
        self.registers.clear();
        // Word by word: the parts are too short to repay a call of `memcpy`.
        parts.iter().flat_map(|part| part.iter()).for_each(|&word| self.registers.push(word));
    }

    /// Calls `out` with the registers of each result, or with the fault that took its place, until it returns false.
    /// The registers are then as they were.
    #[inline]
    pub fn run(&mut self, formula: &Formula, out: &mut impl FnMut(Result<&[Word], Fault>) -> bool) {
        self.resume(&formula.operations, out);
    }

    fn resume(&mut self, operations: &[Operation], out: &mut impl FnMut(Result<&[Word], Fault>) -> bool) -> bool {
        let inputs = self.registers.len();
        let go_on = self.advance(operations, out).unwrap_or_else(|fault| out(Err(fault)));
        self.registers.truncate(inputs);
        go_on
    }

    #[inline(always)]
    fn advance(
        &mut self,
        operations: &[Operation],
        out: &mut impl FnMut(Result<&[Word], Fault>) -> bool,
    ) -> Result<bool, Fault> {
        let dictionary = self.dictionary;
        for (at, operation) in operations.iter().enumerate() {
            let registers = &mut self.registers;
            let read_all = |operands: &[Operand]| -> SmallVec<[Word; 4]> {
                operands.iter().map(|&operand| read(operand, registers)).collect()
            };
            let values =
                |operands| -> Vec<_> { read_all(operands).iter().map(|&word| dictionary.value(word)).collect() };
            match operation {
                Operation::Test(comparison, a, b) => {
                    if !dictionary.compare(*comparison, read(*a, registers), read(*b, registers))? {
                        return Ok(true);
                    }
                }
                Operation::Call(functor, arguments) => {
                    let result = match arguments[..] {
                        [a, b] => dictionary.apply(*functor, &[read(a, registers), read(b, registers)])?,
                        _ => dictionary.apply(*functor, &read_all(arguments))?,
                    };
                    registers.push(result);
                }
                Operation::Pack { branch, fields } => {
                    let record = dictionary.pack(*branch, &read_all(fields))?;
                    registers.push(record);
                }
                Operation::Unpack { branch, whole, fields } => {
                    let (whole, start) = (read(*whole, registers), registers.len());
                    registers.resize(start + fields, 0);
                    if !dictionary.unpack(whole, *branch, &mut registers[start..]) {
                        return Ok(true);
                    }
                }
                Operation::InRange(value, arguments) => {
                    if !in_range(&dictionary.value(read(*value, registers)), &values(arguments), self.longest_range)? {
                        return Ok(true);
                    }
                }
                Operation::Range(arguments) => {
                    let arguments = values(arguments);
                    return Ok(range(&arguments, self.longest_range)?.all(|value| {
                        self.registers.push(dictionary.word(&value));
                        let go_on = self.resume(&operations[at + 1..], out);
                        self.registers.pop();
                        go_on
                    }));
                }
            }
        }
        Ok(out(Ok(&self.registers)))
    }
}
