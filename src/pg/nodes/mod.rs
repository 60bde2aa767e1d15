//! Expression trees and lists.

pub mod expr;
pub mod kind;
pub mod list;
mod make;
mod rewrite;
