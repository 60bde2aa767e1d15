//! The visibility cache, which remembers the visible rows of heap pages.

use bsi_core::eval::{Answer, Offsets, PageVersion, Recalled, VisibilityCache};

const PAGE: PageVersion = PageVersion { file: 16_400, block: 7, lsn: 1 << 40 };

fn answer(offset: u16) -> Answer {
    let mut visible = Offsets::default();
    visible.insert(offset);
    Answer { visible, xmin: 900 }
}

#[test]
fn an_answer_is_recalled_only_for_the_same_version_of_the_same_page() {
    // The cache has one slot, so every page is compared with the stored answer.
    let pages = VisibilityCache::new(1);
    pages.remember(pages.begin_scan(), PAGE, answer(291));
    let scan = pages.begin_scan();
    assert_eq!(pages.recall(scan, PageVersion { file: 16_401, ..PAGE }), Recalled::Nothing);
    assert_eq!(pages.recall(scan, PageVersion { block: 8, ..PAGE }), Recalled::Nothing);
    assert_eq!(pages.recall(scan, PageVersion { lsn: 1 << 41, ..PAGE }), Recalled::Nothing);
    assert_eq!(pages.recall(scan, PAGE), Recalled::Answer(answer(291)));
}

#[test]
fn scans_of_more_pages_than_fit_keep_finding_those_that_do() {
    let pages = VisibilityCache::new(64);
    let scan = || {
        let scan = pages.begin_scan();
        let is_known = |&block: &u32| {
            let page = PageVersion { block, ..PAGE };
            let recalled = pages.recall(scan, page);
            if recalled == Recalled::Nothing {
                pages.remember(scan, page, answer(1));
            }
            matches!(recalled, Recalled::Answer(_))
        };
        (0..200).filter(is_known).count()
    };
    assert_eq!([scan(), scan(), scan()], [0, 64, 64]);
}

#[test]
fn the_absent_offsets_of_any_range_are_listed() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..2000 {
        let mut set = Offsets::default();
        (0..rng.usize(..900)).for_each(|_| set.insert(rng.u16(..Offsets::END)));
        let (first, count) = (rng.u16(..400), rng.usize(..200));
        let mut absent = Vec::new();
        set.for_each_absent(first, count, |at| absent.push(at));
        assert!(absent.into_iter().eq((0..count).filter(|&at| !set.contains(first + at as u16))));
    }
}
