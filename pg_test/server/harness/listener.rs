//! A session that keeps the notices that it is sent.

use std::sync::mpsc::{Receiver, channel};

use postgres::Config;

use super::Session;

pub struct Listener {
    pub session: Session,
    received: Receiver<String>,
}

impl Listener {
    pub fn open(mut config: Config) -> Self {
        let (sender, received) = channel();
        config.notice_callback(move |notice| {
            let hint = notice.hint().map(|hint| format!("\nHINT: {hint}"));
            sender.send(format!("{}{}", notice.message(), hint.unwrap_or_default())).unwrap();
        });
        Self { session: Session::open(&config), received }
    }

    /// The notices since this was last called: each one's message, and its hint on a second line.
    pub fn heard(&mut self) -> Vec<String> {
        self.received.try_iter().collect()
    }

    /// The notices that some statements raise.
    pub fn notices(&mut self, sql: &str) -> Vec<String> {
        self.heard();
        self.session.run(sql);
        self.heard()
    }
}
