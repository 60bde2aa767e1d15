//! BSI Top-K: rows in the order that the query asks for.

use bsi_core::eval::{MAX_RANK_KEYS, Ranking};
use bsi_core::slices::Order;
use pgrx::pg_sys::{self, Oid, PathKey};

use super::cost::Cost;
use super::filter::Pushed;
use super::path::{Offer, Placement};
use super::table::{Table, TableIndex};
use crate::pg::expr::Expr;
use crate::pg::{catalog, compat, list};
use crate::query::recipe::{NodeRecipe, Ranked, Sorted, TopK};
use crate::settings;

/// How many rows are taken to be wanted if the query does not say: one fetch of postgres_fdw.
const DEFAULT_LIMIT: usize = 100;

/// How many rows of a ranking by a score are each taken to be on a page of their own.
const FIRST_ROWS: f64 = 10.0;

/// A key of the order that the planner wants.
pub struct SortKey {
    pub pathkey: *mut PathKey,
    pub expr: Expr,
    pub order: Order,
    pub nulls_first: bool,
    /// Whether it is the usual order of the expression's type.
    pub is_usual: bool,
    operator: Oid,
    collation: Oid,
}

impl SortKey {
    /// The first of some keys that can be computed from the columns of `table`.
    pub fn leading(table: Table, pathkeys: *mut pg_sys::List) -> Vec<Self> {
        // SAFETY: the list is of this planning's keys, each with its class of equal expressions.
        unsafe {
            let of = |pathkey: *mut PathKey| {
                let (key, class, rel) = (&*pathkey, &*(*pathkey).pk_eclass, table.info());
                let columns = (*rel.reltarget).exprs;
                let member = pg_sys::find_computable_ec_member(
                    table.root,
                    key.pk_eclass,
                    columns,
                    rel.relids,
                    false,
                )
                .as_ref()?;
                let (expr, of) = (Expr::new(member.em_expr), member.em_datatype);
                let (order, strategy) = match compat::is_descending(key) {
                    true => (Order::Descending, pg_sys::BTGreaterStrategyNumber),
                    false => (Order::Ascending, pg_sys::BTLessStrategyNumber),
                };
                let operator =
                    pg_sys::get_opfamily_member(key.pk_opfamily, of, of, strategy as i16);
                let (nulls_first, collation) = (key.pk_nulls_first, class.ec_collation);
                let is_usual = key.pk_opfamily == catalog::usual_order(expr.type_id());
                let is_sound =
                    !class.ec_has_volatile && expr.is_repeatable() && operator != Oid::INVALID;
                is_sound.then_some(Self {
                    pathkey,
                    expr,
                    order,
                    nulls_first,
                    is_usual,
                    operator,
                    collation,
                })
            };
            list::pointers(pathkeys).map_while(of).collect()
        }
    }

    /// As EXPLAIN writes it after the expression.
    pub fn suffix(&self) -> &'static str {
        match (self.order, self.nulls_first) {
            (Order::Ascending, false) => "",
            (Order::Ascending, true) => " NULLS FIRST",
            (Order::Descending, true) => " DESC",
            (Order::Descending, false) => " DESC NULLS LAST",
        }
    }
}

impl Table {
    /// How many rows the query is expected to take.
    pub fn expected_limit(self) -> usize {
        let planning = self.planning();
        let hints = [planning.limit_tuples, planning.tuple_fraction];
        hints.into_iter().find(|&rows| rows >= 1.0).map_or(DEFAULT_LIMIT, |rows| rows as usize)
    }
}

/// What following a ranking to its end costs, beyond the first pass.
pub fn later_passes(pass: Cost, rows: f64) -> Cost {
    let batch = Ranking::capacity(settings::query_memory()) as f64;
    Cost::cpu(pass.cpu) * (3.0 + rows / batch)
        + Cost::operators(rows * 0.25 * batch.min(rows).max(2.0).log2())
}

/// The path is offered whether or not there is a limit, at its true start-up cost.
pub fn offer(index: &TableIndex, pushed: &Pushed) {
    let table = index.table;
    let keys = SortKey::leading(table, table.planning().query_pathkeys);
    // A clause may be checked twice on a row, and ranking must not reveal rows that are hidden.
    if keys.is_empty() || pushed.residual.iter().any(|clause| clause.expr().is_volatile()) {
        return;
    }
    let (mut offer, mut translator) = (Offer::default(), pushed.translator.clone());
    let filter = pushed.add_to(&mut offer);
    let sources: Vec<_> = keys.iter().map(|key| offer.source(key.expr)).collect();

    let (mut ranked, mut last_may_round) = (Vec::new(), false);
    for (key, &source) in keys.iter().zip(&sources).take(MAX_RANK_KEYS) {
        let may_rank =
            key.is_usual && !last_may_round && !(table.is_guarded() && key.expr.may_leak());
        let Some(number) = may_rank.then(|| translator.ordered(key.expr)).flatten() else { break };
        last_may_round =
            number.column().is_some_and(|column| index.index.column(column).may_round());
        ranked.push(Ranked { number, source, order: key.order, nulls_first: key.nulls_first });
        offer.show("Order By", source, key.suffix());
    }
    if ranked.is_empty() {
        return;
    }
    let mut sorted = Vec::new();
    for (key, &source) in keys.iter().zip(&sources).skip(ranked.len() - usize::from(last_may_round))
    {
        let (operator, collation) = (key.operator.into(), key.collation.into());
        sorted.push(Sorted { source, operator, collation, nulls_first: key.nulls_first });
    }
    keys.iter()
        .zip(&sources)
        .skip(ranked.len())
        .for_each(|(key, &source)| offer.show("Ties Sorted By", source, key.suffix()));

    let (pass, check) = (index.pass(&translator), pushed.check_cost(index));
    let mut startup = pass + Cost::cpu(check.startup);
    let mut run = later_passes(pass, pushed.rows) + Cost::cpu(check.per_tuple * pushed.rows);
    if ranked[0].number.column().is_some() {
        run = run + table.fetch_at_random(pushed.rows);
    } else {
        // The best rows are scattered. Lower down a score has many ties, which come in TID order.
        startup = startup + table.fetch_at_random(pushed.rows.min(FIRST_ROWS));
        run = run + table.fetch_in_sweeps(pushed.rows);
    }
    if keys.len() > ranked.len() {
        // The best values of a score are its rarest; those of a column are taken to be like the rest.
        let columns = || keys.iter().zip(&ranked).filter(|(_, key)| key.number.column().is_some());
        let alike = if columns().count() < ranked.len() { pushed.rows.sqrt() } else { pushed.rows };
        let ties =
            (alike / table.distinct(columns().map(|(key, _)| key.expr), pushed.rows)).max(1.0);
        let per_row = Cost::operators(2.0 * ties.max(2.0).log2()) + Cost::tuples(1.0);
        startup = startup + table.fetch_in_order(ties) + per_row * ties;
        run = run + per_row * pushed.rows;
    }
    let at = Placement::of(table, table.info().rows, startup.total(), run.total());
    let node = TopK { filter, ranked, sorted, last_may_round, limit: table.expected_limit() };
    let path = offer.finish(index, &translator, NodeRecipe::TopK(node), at);
    // SAFETY: the path was just made.
    unsafe { (*path).path.pathkeys = list::of(keys.iter().map(|key| key.pathkey)) };
    table.add_path(path);
}
