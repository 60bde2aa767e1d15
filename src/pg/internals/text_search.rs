//! The stored forms of `tsvector` and `tsquery`.
//!
//! Mirrors `ARRPTR`, `STRPTR`, `POSDATALEN`, `GETQUERY` and `GETOPERAND` in tsearch/ts_type.h.
//! Tested by `internals::tsvectors_and_tsqueries_have_the_stored_form_of_the_server`.

use pgrx::pg_sys;

use crate::pg::types::datum::{Type, Typed};

/// A node of a tsquery. Operands are given by their position in the query.
#[derive(Debug, Clone, Copy)]
pub enum QueryNode<'a> {
    Lexeme { text: &'a [u8], prefix: bool, weighted: bool },
    Not(usize),
    And([usize; 2]),
    Or([usize; 2]),
    Phrase([usize; 2]),
}

impl<'a> Typed<'a> {
    /// The lexemes of a tsvector, ascending, each with its number of positions.
    pub fn lexemes(self) -> impl ExactSizeIterator<Item = (&'a [u8], u16)> {
        // SAFETY: this follows ARRPTR, STRPTR and POSDATALEN of ts_type.h, on an aligned copy.
        unsafe {
            let vector = pg_sys::pg_detoast_datum(self.expect(Type::TsVector).cast_mut_ptr());
            let vector = &*vector.cast::<pg_sys::TSVectorData>();
            let entries = vector.entries.as_slice(vector.size as usize);
            let strings: *const u8 = entries.as_ptr_range().end.cast();
            entries.iter().map(move |entry| {
                let start = entry.pos() as usize;
                let length = entry.len() as usize;
                let positions = match entry.haspos() {
                    0 => 0,
                    _ => strings.add((start + length).next_multiple_of(2)).cast::<u16>().read(),
                };
                (std::slice::from_raw_parts(strings.add(start), length), positions)
            })
        }
    }

    /// The nodes of a tsquery, the root first; none if it is empty.
    pub fn query_nodes(self) -> Vec<QueryNode<'a>> {
        // SAFETY: this follows GETQUERY and GETOPERAND of ts_type.h.
        unsafe {
            let query = pg_sys::pg_detoast_datum(self.expect(Type::TsQuery).cast_mut_ptr());
            let query = &*query.cast::<pg_sys::TSQueryData>();
            let items = query.data.as_ptr().cast::<pg_sys::QueryItem>();
            let strings: *const u8 = items.add(query.size as usize).cast();
            let node = |at: usize| {
                let item = &*items.add(at);
                if u32::from(item.type_ as u8) != pg_sys::QI_OPR {
                    let operand = &item.qoperand;
                    let start = strings.add(operand.distance() as usize);
                    let text = std::slice::from_raw_parts(start, operand.length() as usize);
                    let weighted = operand.weight != 0;
                    return QueryNode::Lexeme { text, prefix: operand.prefix, weighted };
                }
                let operands = || [at + item.qoperator.left as usize, at + 1];
                match item.qoperator.oper as u32 {
                    pg_sys::OP_NOT => QueryNode::Not(at + 1),
                    pg_sys::OP_AND => QueryNode::And(operands()),
                    pg_sys::OP_OR => QueryNode::Or(operands()),
                    _ => QueryNode::Phrase(operands()),
                }
            };
            (0..query.size as usize).map(node).collect()
        }
    }
}
