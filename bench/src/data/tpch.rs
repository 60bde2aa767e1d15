//! TPC-H's tables and queries, from the tpchgen crate.

use std::fmt::Display;
use std::io::{BufWriter, Write};

use anyhow::{Context, Result};
use fastrand::Rng;
use tpchgen::generators::{
    CustomerGenerator, LineItemGenerator, NationGenerator, OrderGenerator, PartGenerator,
    PartSuppGenerator, RegionGenerator, SupplierGenerator,
};

use super::{derive_table, ensure_table};
use crate::index::Index;
use crate::server::Server;

pub const TABLES: &[&str] = &[
    "region", "nation", "supplier", "customer", "part", "partsupp", "orders", "lineitem",
    "payments",
];

/// The name, primary key and columns of the tables that are generated. `money` stands for
/// `numeric(15, 2)`.
const SCHEMA: [(&str, &str, &str); 8] = [
    ("region", "r_regionkey", "r_regionkey int, r_name char(25), r_comment text"),
    ("nation", "n_nationkey", "n_nationkey int, n_name char(25), n_regionkey int, n_comment text"),
    (
        "supplier",
        "s_suppkey",
        "s_suppkey int, s_name char(25), s_address text, s_nationkey int, s_phone char(15),
         s_acctbal money, s_comment text",
    ),
    (
        "customer",
        "c_custkey",
        "c_custkey int, c_name text, c_address text, c_nationkey int, c_phone char(15),
         c_acctbal money, c_mktsegment char(10), c_comment text",
    ),
    (
        "part",
        "p_partkey",
        "p_partkey int, p_name text, p_mfgr char(25), p_brand char(10), p_type text, p_size int,
         p_container char(10), p_retailprice money, p_comment text",
    ),
    (
        "partsupp",
        "ps_partkey, ps_suppkey",
        "ps_partkey int, ps_suppkey int, ps_availqty int, ps_supplycost money, ps_comment text",
    ),
    (
        "orders",
        "o_orderkey",
        "o_orderkey int, o_custkey int, o_orderstatus char(1), o_totalprice money, o_orderdate date,
         o_orderpriority char(15), o_clerk char(15), o_shippriority int, o_comment text",
    ),
    (
        "lineitem",
        "l_orderkey, l_linenumber",
        "l_orderkey int, l_partkey int, l_suppkey int, l_linenumber int, l_quantity money,
         l_extendedprice money, l_discount money, l_tax money, l_returnflag char(1),
         l_linestatus char(1), l_shipdate date, l_commitdate date, l_receiptdate date,
         l_shipinstruct char(25), l_shipmode char(10), l_comment text, l_stamp timestamptz",
    ),
];

/// A row for each order, with kinds of column that TPC-H lacks.
const PAYMENTS: &str = "
    CREATE TABLE payments AS
    SELECT o_orderkey AS id, o_orderpriority::text AS priority, o_totalprice::numeric AS amount,
           nullif(o_custkey % 5, 1) * 100 AS tip, hashint4(o_orderkey) % 100 AS days_late,
           o_orderstatus = 'F' AS settled, sqrt(o_totalprice::float8) AS weight,
           'branch ' || o_custkey % 40 AS branch, abs(hashint4(-o_orderkey) % 5000) AS shop
    FROM orders;
    ALTER TABLE payments ADD PRIMARY KEY (id)";

/// The values that the specification gives for validation.
const PARAMETERS: [&str; 22] = [
    "90",
    "15,BRASS,EUROPE",
    "BUILDING,1995-03-15",
    "1993-07-01",
    "ASIA,1994-01-01",
    "1994-01-01,0.06,24",
    "FRANCE,GERMANY",
    "BRAZIL,AMERICA,ECONOMY ANODIZED STEEL",
    "green",
    "1993-10-01",
    "GERMANY,0.0001",
    "MAIL,SHIP,1994-01-01",
    "special,requests",
    "1995-09-01",
    "1996-01-01",
    "Brand#45,MEDIUM POLISHED,49,14,23,45,19,3,36,9",
    "Brand#23,MED BOX",
    "300",
    "Brand#12,Brand#23,Brand#34,1,10,20",
    "forest,1994-01-01,CANADA",
    "SAUDI ARABIA",
    "13,31,23,29,30,18,17",
];

pub fn load(server: &mut Server) -> Result<()> {
    let scale = server.options.scale;
    for (table, key, columns) in SCHEMA {
        ensure_table(server, table, |server| {
            let columns = (columns.replace(',', " NOT NULL,") + " NOT NULL")
                .replace("money", "numeric(15, 2)");
            server.execute(&format!("CREATE TABLE {table} ({columns})"))?;
            let copy = format!("COPY {table} FROM STDIN (DELIMITER '|', FREEZE)");
            let mut copy = server.db.copy_in(&copy)?;
            let mut buffer = BufWriter::with_capacity(1 << 16, &mut copy);
            for line in lines(table, scale) {
                writeln!(buffer, "{}", line.trim_end_matches('|'))?;
            }
            buffer.flush()?;
            drop(buffer);
            copy.finish()?;
            server.execute(&format!("ALTER TABLE {table} ADD PRIMARY KEY ({key})"))
        })?;
    }
    derive_table(server, "payments", PAYMENTS)
}

fn lines(table: &str, scale: f64) -> Box<dyn Iterator<Item = String>> {
    fn of(rows: impl IntoIterator<Item: Display> + 'static) -> Box<dyn Iterator<Item = String>> {
        Box::new(rows.into_iter().map(|row| row.to_string()))
    }
    let mut rng = Rng::with_seed(12);
    match table {
        "region" => of(RegionGenerator::new(scale, 1, 1)),
        "nation" => of(NationGenerator::new(scale, 1, 1)),
        "supplier" => of(SupplierGenerator::new(scale, 1, 1)),
        "customer" => of(CustomerGenerator::new(scale, 1, 1)),
        "part" => of(PartGenerator::new(scale, 1, 1)),
        "partsupp" => of(PartSuppGenerator::new(scale, 1, 1)),
        "orders" => of(OrderGenerator::new(scale, 1, 1)),
        _ => Box::new(LineItemGenerator::new(scale, 1, 1).into_iter().map(move |row| {
            let time = format!("{}:{}:{}", rng.u8(..24), rng.u8(..60), rng.u8(..60));
            format!("{row}{} {time}+00", row.l_shipdate)
        })),
    }
}

pub fn btrees() -> Vec<Index> {
    let foreign_keys = [
        ("supplier", "nation", "s_nationkey"),
        ("customer", "nation", "c_nationkey"),
        ("partsupp", "supplier", "ps_suppkey"),
        ("orders", "customer", "o_custkey"),
        ("lineitem", "partsupp", "l_partkey, l_suppkey"),
        ("lineitem", "supplier", "l_suppkey"),
    ];
    foreign_keys.map(|(table, to, key)| Index::new(table, to, &format!("btree ({key})"))).into()
}

/// One for each large table, of every column but the comment.
pub fn bsi_indexes() -> Vec<Index> {
    let large = SCHEMA[3..].iter().map(|(table, _, columns)| {
        let names = columns.split(',').filter_map(|column| column.split_whitespace().next());
        let names: Vec<_> = names.filter(|name| !name.ends_with("_comment")).collect();
        Index::new(table, "bsi", &format!("bsi ({})", names.join(", ")))
    });
    let payments = "bsi (id, priority, amount, tip, days_late, settled, weight, branch, shop)";
    large.chain([Index::new("payments", "bsi", payments)]).collect()
}

/// A query from 1 to 22 as one statement, with its parameters and its limit.
pub fn query(number: usize) -> Result<String> {
    let template = tpchgen::q_and_a::queries::query(number as i32).context("no such query")?;
    let mut sql = template.replace("day (3)", "day").replace(":s", "");
    let parameters: Vec<_> = PARAMETERS[number - 1].split(',').collect();
    // Backwards, so that :10 is not taken for :1.
    for (i, value) in parameters.iter().enumerate().rev() {
        sql = sql.replace(&format!(":{}", i + 1), value);
    }
    let sql = match sql.split(';').collect::<Vec<_>>()[..] {
        [view, select, _drop, _] => {
            let head = view.replace("create view", "with").replacen(" as\n", " as (", 1);
            format!("{head}) {select}")
        }
        _ => sql.replace(';', ""),
    };
    Ok(match number {
        2 | 18 | 21 => sql + " limit 100",
        3 => sql + " limit 10",
        10 => sql + " limit 20",
        _ => sql,
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_query_is_one_statement_with_all_its_parameters() {
        for number in 1..=22 {
            let sql = super::query(number).unwrap();
            assert!(!sql.contains([':', ';']), "{sql}");
        }
        assert!(super::query(16).unwrap().contains("(49, 14, 23, 45, 19, 3, 36, 9)"));
    }
}
