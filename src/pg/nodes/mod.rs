//! Expression trees and lists.
//!
//! `expr` wraps an expression, `kind` takes one apart, and `make` and `rewrite` make new ones.

pub mod expr;
pub mod kind;
pub mod list;
mod make;
mod rewrite;
