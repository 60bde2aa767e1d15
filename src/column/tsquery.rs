//! A tsquery as a condition.

use bsi_core::expr::Condition;

use super::Column;
use crate::pg::internals::text_search::QueryNode;

/// Deeper than this many levels, every row needs a recheck. A chain of one operator is one level.
const MAX_DEPTH: usize = 64;

/// The rows that match a query.
pub fn matches(column: Column, nodes: &[QueryNode]) -> Condition {
    if nodes.is_empty() {
        return Condition::NONE;
    }
    let rows = TsQueryTranslator { column, nodes }.node(0, 0, false);
    // A NULL has no lexemes, so a negation or a lossy condition would match it unless it is left
    // out.
    Condition::and([rows, !column.schema.is_null(column.position)])
}

struct TsQueryTranslator<'a> {
    column: Column<'a>,
    nodes: &'a [QueryNode<'a>],
}

impl TsQueryTranslator<'_> {
    /// The rows that match the node at a position. Within a phrase, these are the rows that may
    /// match: the index has no positions, and `!a` at one position says nothing of the others.
    fn node(&self, at: usize, depth: usize, in_phrase: bool) -> Condition {
        let Column { schema, position, .. } = self.column;
        let operands = |in_phrase| {
            self.chain(at).into_iter().map(move |at| self.node(at, depth + 1, in_phrase))
        };
        match self.nodes[at] {
            QueryNode::Lexeme { text, prefix, weighted } => {
                let rows = if prefix {
                    schema.has_prefix(position, text)
                } else {
                    schema.has(position, text)
                };
                if weighted { rows.lossy() } else { rows }
            }
            _ if depth == MAX_DEPTH => Condition::ALL.lossy(),
            QueryNode::Not(_) if in_phrase => Condition::ALL,
            QueryNode::Not(operand) => !self.node(operand, depth + 1, false),
            QueryNode::And(_) => Condition::and(operands(in_phrase)),
            QueryNode::Or(_) => Condition::or(operands(in_phrase)),
            QueryNode::Phrase(_) => Condition::and(operands(true)).lossy(),
        }
    }

    /// The operands of a binary operator, and of those of its kind below it.
    fn chain(&self, top: usize) -> Vec<usize> {
        let same = |node: &QueryNode| {
            std::mem::discriminant(node) == std::mem::discriminant(&self.nodes[top])
        };
        let mut operands = Vec::new();
        let mut pending = vec![top];
        while let Some(at) = pending.pop() {
            match &self.nodes[at] {
                node @ (QueryNode::And(both) | QueryNode::Or(both) | QueryNode::Phrase(both))
                    if same(node) =>
                {
                    pending.extend(both);
                }
                _ => operands.push(at),
            }
        }
        operands
    }
}
