//! Which cells of a row a query uses, so that sealing the tail for that query can skip the others.

use hashbrown::HashSet;

use crate::expr::{Condition, Operand, Score};
use crate::schema;
use crate::store::format::{Cell, Key, MAX_COLUMNS, Space};

/// The cells that a query's expressions refer to. Of the rows in the tail, only these are turned
/// into fragments.
#[derive(Default)]
pub struct Needs {
    columns: [ColumnNeeds; MAX_COLUMNS],
}

#[derive(Default)]
struct ColumnNeeds {
    number: bool,
    every_term: bool,
    /// Whether `terms` are the keys of a weighted column. Each then stands for all terms that begin
    /// with it.
    weighted: bool,
    terms: HashSet<Box<[u8]>>,
    /// A filter with a bit set for each of `terms`, which rejects most other terms without hashing
    /// them.
    sieve: Vec<u64>,
}

const SIEVE_BITS: usize = 4096;

/// A cheap hash of a term, from its length and its first and last bytes.
fn sieve_bit(term: &[u8]) -> usize {
    let end = |byte: Option<&u8>| usize::from(byte.copied().unwrap_or_default());
    (end(term.first()) * 251 + end(term.last()) + term.len() * 1021) % SIEVE_BITS
}

impl ColumnNeeds {
    #[inline]
    fn has(&self, term: &[u8]) -> bool {
        let bit = sieve_bit(term);
        self.sieve.get(bit / 64).is_some_and(|word| word >> (bit % 64) & 1 != 0)
            && self.terms.contains(term)
    }
}

impl Needs {
    pub fn of(condition: &Condition) -> Self {
        let mut needs = Self::default();
        needs.add_condition(condition);
        needs
    }

    pub fn add_condition(&mut self, condition: &Condition) {
        match condition {
            Condition::Constant(_) => {}
            Condition::Has(key) => self.add_key(key),
            Condition::Signature { bits, probes } => {
                bits.iter().for_each(|key| self.add_key(key));
                probes.iter().for_each(|(column, probe)| self.add_term(*column, &probe.to_bytes()));
            }
            Condition::HasAny(from, _) => {
                Key::split(from.bytes()).inspect(|(column, ..)| self.add_every_term(*column));
            }
            Condition::SomeBetween { column, .. } => self.add_every_term(*column),
            Condition::Between { column, .. } | Condition::OneOf { column, .. } => {
                self.columns[*column].number = true;
            }
            Condition::Lossy(inner) | Condition::Not(inner) => self.add_condition(inner),
            Condition::And(parts) | Condition::Then(parts) | Condition::Or(parts) => {
                parts.iter().for_each(|part| self.add_condition(part));
            }
            Condition::Compare(comparison) => self.add_score(&comparison.score),
            Condition::IsNull(score) => self.add_score(score),
        }
    }

    pub fn add_score(&mut self, score: &Score) {
        match score {
            Score::Column(column) => self.columns[*column].number = true,
            Score::First(_, scores) => scores.iter().for_each(|score| self.add_score(score)),
            Score::Product(both) => both.iter().for_each(|score| self.add_score(score)),
            Score::Similarity(similarity) => {
                self.add_score(&similarity.shared);
                self.add_score(&similarity.size);
            }
            Score::Half(score) => self.add_score(score),
            Score::Choice(arms) => {
                for (condition, score) in arms.iter() {
                    self.add_condition(condition);
                    self.add_score(score);
                }
            }
            Score::Memoized(memo) => self.add_operand(&memo.input),
            Score::Dot { column, weights } => {
                weights.iter().for_each(|&(key, _)| self.add_term(*column, &schema::sortable(key)));
                self.columns[*column].weighted = true;
            }
            Score::Sum(sum) => {
                for stage in &sum.stages {
                    let counted = stage.counts.iter().map(|(_, condition)| condition);
                    counted.chain(&stage.nulls).for_each(|condition| self.add_condition(condition));
                    stage.scores.iter().for_each(|(_, score)| self.add_score(score));
                }
            }
        }
    }

    pub fn add_operand(&mut self, operand: &Operand) {
        match operand {
            Operand::Term(column) => self.add_every_term(*column),
            Operand::Score(score) => self.add_score(score),
        }
    }

    fn add_every_term(&mut self, column: usize) {
        self.columns[column].every_term = true;
    }

    fn add_key(&mut self, key: &Key) {
        if let Some((column, Space::Term, term)) = Key::split(key.bytes()) {
            self.add_term(column, term);
        }
    }

    fn add_term(&mut self, column: usize, term: &[u8]) {
        let column = &mut self.columns[column];
        column.sieve.resize(SIEVE_BITS / 64, 0);
        column.sieve[sieve_bit(term) / 64] |= 1 << (sieve_bit(term) % 64);
        column.terms.insert(term.into());
    }

    /// Whether the query uses a cell that a row has in a column. Marks, such as NULL, are always
    /// kept.
    #[inline]
    pub(super) fn includes(&self, column: usize, cell: Cell) -> bool {
        let column = &self.columns[column];
        match cell {
            Cell::Number(_) => column.number,
            Cell::Member(Space::Term, term) if !column.every_term => {
                column.has(if column.weighted { &term[..term.len().min(8)] } else { term })
            }
            Cell::Mapped(probe) => column.has(&probe.to_bytes()),
            Cell::Member(..) => true,
        }
    }
}
