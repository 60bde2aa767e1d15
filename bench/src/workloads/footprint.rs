//! What an index takes: space, and time to build.

use anyhow::Result;

use crate::data::{census, docs};
use crate::index::{Built, Index, build_all};
use crate::report::{Bar, Value};
use crate::server::Server;

/// Builds the indexes if need be, and adds their size and build time to a line of the report.
pub fn record(server: &mut Server, case: &str, name: &str, indexes: &[Index]) -> Result<Built> {
    let built = build_all(server, indexes)?;
    server.report.record(
        case,
        name,
        [("Size", Value::Bytes(built.bytes)), ("Build", built.time.into())],
    );
    Ok(built)
}

pub fn size(server: &mut Server) -> Result<()> {
    docs::load(server)?;
    let bsi = record(server, "docs", "bsi", &[docs::bsi("docs")])?;
    record(server, "docs", "bsi, id in the index", &[docs::bsi_with_id()])?;
    if server.options.peers {
        let gin = record(server, "docs", "GIN", &[docs::gin("docs")])?;
        record(server, "docs", "RUM", &[docs::rum("docs")])?;
        let (size, time) = (bsi.bytes / gin.bytes, bsi.time.div_duration_f64(gin.time));
        server.report.bars.extend([
            Bar::at_most("docs: size against GIN", Value::Ratio, Some(size), 0.75),
            Bar::at_most("docs: build time against GIN", Value::Ratio, Some(time), 0.5),
        ]);
    }

    census::load_fiftyfold(server)?;
    let bsi = record(server, "census50", "bsi", &[census::eight_column_bsi("census50")])?;
    if server.options.peers {
        let btrees = record(server, "census50", "eight b-trees", &census::eight_btrees())?;
        let what = "census50: size against eight b-trees";
        server.report.bars.push(Bar::at_most(
            what,
            Value::Ratio,
            Some(bsi.bytes / btrees.bytes),
            0.25,
        ));
    }
    Ok(())
}
