//! Damaged pages give an error or the right answer.

use bsi_core::store::format::PAGE_SIZE;
use bsi_core::store::{self, Maintenance, Storage};
use zerocopy::IntoBytes;

use crate::table::{Contents, MEMORY, Table, Tuple, tid};

fn damaged_copies(mut check: impl FnMut(&crate::disk::Disk, &Contents), forge: bool) {
    let mut table = Table::build(11, 1500, 4, 32 << 10);
    table.vacuum(0.05);
    table.insert(300, 4);
    let (expected, rng) = (table.expected(), &mut table.rng);
    for _ in 0..600 {
        let disk = crate::disk::Disk::clone(&table.disk);
        let block = rng.u32(..disk.size()) as usize;
        let page = &mut disk.pages.borrow_mut()[block].clone();
        let reach = rng.choice([64, 200, 60 + page.body().len()]).unwrap().min(PAGE_SIZE);
        for _ in 0..rng.usize(1..4) {
            page.as_mut_bytes()[rng.usize(12..reach)] ^= rng.u8(1..);
        }
        if forge {
            page.finish();
        }
        disk.pages.borrow_mut()[block] = page.clone();
        check(&disk, &expected);
    }
}

#[test]
fn damage_is_noticed_or_harmless() {
    let mut noticed = 0;
    let check = |disk: &_, expected: &_| match Contents::of(disk) {
        Ok(found) => assert!(found == *expected),
        Err(_) => noticed += 1,
    };
    damaged_copies(check, false);
    assert!(noticed > 200);
}

#[test]
fn damage_under_a_valid_checksum_ends_in_a_result() {
    let mut failed = 0;
    let row = Tuple { tags: vec![1], number: None }.row(tid(99_999));
    let check = |disk: &crate::disk::Disk, _: &_| {
        let inserted = store::insert(disk, row.as_ref(), MEMORY);
        let vacuumed =
            Maintenance::with(disk, MEMORY, |m| m.delete(|tid| tid.offset == 7).and(m.compact()));
        failed += usize::from(inserted.and(vacuumed).is_err());
    };
    damaged_copies(check, true);
    assert!(failed > 100);
}
