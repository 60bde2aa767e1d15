//! Thin wrappers around PostgreSQL's own structures, so that the code above them reads as safe Rust.
//!
//! An ERROR reaches Rust as a panic, and a second panic while unwinding would abort the server. So
//! nothing here releases a lock, pin or file in `Drop`: after an error the transaction's abort does.

#![allow(unsafe_code)]

pub mod catalog;
pub mod compat;
pub mod datum;
pub mod error;
pub mod executor;
pub mod expr;
pub mod list;
mod make;
pub mod memory;
pub mod numeric;
pub mod pages;
pub mod planner;
mod recent;
pub mod relation;
pub mod table;
pub mod temp_pages;
pub mod text_search;
pub mod time;
