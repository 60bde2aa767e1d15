//! What the tests share: servers, sessions, and ways to compare an index with no index.

pub mod catalogs;
pub mod churn;
mod database;
pub mod environment;
pub mod items;
mod listener;
pub mod pages;
pub mod route;
pub mod sales;
mod session;
pub mod sqlstate;
mod twin;

pub use database::{Database, private_server, server_of, shared_server};
pub use listener::Listener;
pub use session::{Session, quote, wait_until};
pub use twin::{Mismatch, Order, Twin, first_difference};
