//! The conditions of a rule, put in order, and their interpreter. A formula is a pure function of its registers, so a
//! retraction yields exactly the rows that the insertion did.

use smallvec::SmallVec;

use crate::plan::{Condition, Term, Variable};
use crate::values::{Comparison, Dictionary, Fault, Functor, Word, in_range, range};

/// Turns a row of registers into any number of rows, most often one or none.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Formula {
    operations: Vec<Operation>,
    pub output: Vec<Operand>,
}

/// One instruction of a formula. Whatever it computes is appended to the registers.
#[derive(Clone, Debug, PartialEq)]
enum Operation {
    Test(Comparison, Operand, Operand),
    Differ(Vec<(Operand, Operand)>),
    Call(Functor, Vec<Operand>),
    Pack {
        branch: Option<Word>,
        fields: Vec<Operand>,
    },
    Unpack {
        branch: Option<Word>,
        whole: Operand,
        fields: usize,
    },
    Range(Vec<Operand>),
    /// Tests whether the range has the value, without listing it.
    InRange(Operand, Vec<Operand>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operand {
    Register(usize),
    Constant(Word),
}

impl Operand {
    #[inline(always)]
    pub fn read(self, registers: &[Word]) -> Word {
        match self {
            Operand::Register(register) => registers[register],
            Operand::Constant(word) => word,
        }
    }

    /// The operand for `term`, which is a constant or a variable. `layout` says which term each column of the row
    /// holds.
    pub fn of(term: Term, layout: &[Term]) -> Operand {
        match term {
            Term::Constant(word) => Operand::Constant(word),
            _ => Operand::Register(layout.iter().position(|&column| column == term).expect("a bound variable")),
        }
    }
}

/// Writes a formula, condition by condition.
pub struct Writer {
    /// What each register holds.
    registers: Vec<Term>,
    operations: Vec<Operation>,
}

impl Writer {
    pub fn new(layout: &[Term]) -> Writer {
        Writer { registers: layout.to_vec(), operations: Vec::new() }
    }

    pub fn has(&self, variable: Variable) -> bool {
        self.registers.contains(&Term::Variable(variable))
    }

    fn is_known(&self, term: Term) -> bool {
        term.variable().map_or(term != Term::Any, |variable| self.has(variable))
    }

    fn operand(&self, term: Term) -> Operand {
        Operand::of(term, &self.registers)
    }

    fn operands(&self, terms: &[Term]) -> Vec<Operand> {
        terms.iter().map(|&term| self.operand(term)).collect()
    }

    /// Notes that the next register holds the value of `term`. If `term` already has a value, adds a test that the two
    /// are equal.
    fn bind(&mut self, term: Term) {
        if self.is_known(term) {
            let test = Operation::Test(Comparison::Equal, self.operand(term), Operand::Register(self.registers.len()));
            self.operations.push(test);
        }
        self.registers.push(term);
    }

    /// Appends the operations for `condition`, whose inputs must already be in registers.
    pub fn add(&mut self, condition: &Condition) {
        let (operation, results) = match *condition {
            Condition::Test(comparison, a, b) => {
                (Operation::Test(comparison, self.operand(a), self.operand(b)), &[][..])
            }
            Condition::Differ(ref pairs) => {
                (Operation::Differ(pairs.iter().map(|&(a, b)| (self.operand(a), self.operand(b))).collect()), &[][..])
            }
            Condition::Call { ref result, functor, ref arguments } => {
                (Operation::Call(functor, self.operands(arguments)), std::slice::from_ref(result))
            }
            Condition::Record { whole, branch, ref fields } if self.is_known(whole) => {
                (Operation::Unpack { branch, whole: self.operand(whole), fields: fields.len() }, &fields[..])
            }
            Condition::Record { ref whole, branch, ref fields } => {
                (Operation::Pack { branch, fields: self.operands(fields) }, std::slice::from_ref(whole))
            }
            Condition::Range { value, ref arguments } if self.is_known(value) => {
                (Operation::InRange(self.operand(value), self.operands(arguments)), &[][..])
            }
            Condition::Range { ref value, ref arguments } => {
                (Operation::Range(self.operands(arguments)), std::slice::from_ref(value))
            }
        };
        self.operations.push(operation);
        results.iter().for_each(|&term| self.bind(term));
    }

    pub fn finish(self, output: &[Term]) -> Formula {
        Formula { output: self.operands(output), operations: self.operations }
    }
}

/// Runs formulas.
pub struct Machine<'a> {
    dictionary: &'a Dictionary,
    /// The most values that one `range` may yield.
    longest_range: u64,
    registers: Vec<Word>,
}

impl<'a> Machine<'a> {
    pub fn new(dictionary: &'a Dictionary, longest_range: u64) -> Machine<'a> {
        Machine { dictionary, longest_range, registers: Vec::with_capacity(32) }
    }

    /// Runs `formula` on `row`, and calls `out` with the registers of each result, or with the fault that took its
    /// place. Stops and returns false as soon as `out` returns false.
    #[inline]
    pub fn run(
        &mut self,
        formula: &Formula,
        row: &[Word],
        out: &mut impl FnMut(Result<&[Word], Fault>) -> bool,
    ) -> bool {
        self.registers.clear();
        // A row is so short that copying it word by word is faster than a call of `memcpy`.
        row.iter().for_each(|&word| self.registers.push(word));
        self.resume(&formula.operations, out)
    }

    /// Runs a formula that enumerates no range, and so has at most one result. Returns `None` if the row fails a test.
    pub fn only_result<'b>(
        &'b mut self,
        formula: &'b Formula,
        row: impl Iterator<Item = Word>,
    ) -> Result<Option<impl Iterator<Item = Word> + 'b>, Fault> {
        self.registers.clear();
        self.registers.extend(row);
        for operation in &formula.operations {
            if !self.perform(operation)? {
                return Ok(None);
            }
        }
        Ok(Some(formula.output.iter().map(|operand| operand.read(&self.registers))))
    }

    #[inline]
    fn resume(&mut self, operations: &[Operation], out: &mut impl FnMut(Result<&[Word], Fault>) -> bool) -> bool {
        for (at, operation) in operations.iter().enumerate() {
            if let Operation::Range(arguments) = operation {
                return self.list(arguments, &operations[at + 1..], out);
            }
            match self.perform(operation) {
                Ok(true) => {}
                Ok(false) => return true,
                Err(fault) => return out(Err(fault)),
            }
        }
        out(Ok(&self.registers))
    }

    #[inline(never)]
    fn list(
        &mut self,
        arguments: &[Operand],
        rest: &[Operation],
        out: &mut impl FnMut(Result<&[Word], Fault>) -> bool,
    ) -> bool {
        let inputs = self.registers.len();
        match range(&self.values(arguments), self.longest_range) {
            Err(fault) => out(Err(fault)),
            Ok(mut values) => values.all(|value| {
                self.registers.truncate(inputs);
                self.registers.push(self.dictionary.word(&value));
                self.resume(rest, out)
            }),
        }
    }

    fn values(&self, operands: &[Operand]) -> SmallVec<[crate::values::Value; 3]> {
        operands.iter().map(|operand| self.dictionary.value(operand.read(&self.registers))).collect()
    }

    /// Performs one operation, and returns whether the row passes it.
    #[inline(always)]
    fn perform(&mut self, operation: &Operation) -> Result<bool, Fault> {
        let (dictionary, registers) = (self.dictionary, &self.registers[..]);
        let read_all = |operands: &[Operand]| -> SmallVec<[Word; 8]> {
            operands.iter().map(|operand| operand.read(registers)).collect()
        };
        let result = match operation {
            Operation::Test(comparison, a, b) => {
                return dictionary.compare(*comparison, a.read(registers), b.read(registers));
            }
            Operation::Differ(pairs) => return Ok(pairs.iter().any(|(a, b)| a.read(registers) != b.read(registers))),
            Operation::Call(functor, arguments) => match arguments[..] {
                [a, b] => dictionary.apply(*functor, &[a.read(registers), b.read(registers)])?,
                _ => dictionary.apply(*functor, &read_all(arguments))?,
            },
            Operation::Pack { branch, fields } => dictionary.pack(*branch, &read_all(fields))?,
            Operation::Unpack { branch, whole, fields } => {
                let (whole, start) = (whole.read(registers), registers.len());
                self.registers.resize(start + fields, 0);
                return Ok(dictionary.unpack(whole, *branch, &mut self.registers[start..]));
            }
            Operation::InRange(value, arguments) => {
                return in_range(&dictionary.value(value.read(registers)), &self.values(arguments), self.longest_range);
            }
            Operation::Range(_) => unreachable!("a range has many results"),
        };
        self.registers.push(result);
        Ok(true)
    }
}
