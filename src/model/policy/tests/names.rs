//! Names, lists and parameters as people type them.

use super::*;
use crate::model::split_lists;

#[test]
fn aliases_and_any_case_name_the_same_policy() {
    for (text, name) in [("OPT", "min"), (" Second-Chance:LOAD=Clear ", "clock"), ("2Q", "2q")] {
        assert_eq!((spec(text).name(), spec(text).text()), (name, &*text.trim().to_lowercase()));
    }
}

#[test]
fn all_stands_for_the_policies_that_the_list_does_not_name() {
    let specs = Catalog::with(&[]).parse_lists(&["opt, ALL", "dg, clock:bits=2"]).unwrap();
    assert_eq!(specs.len(), Catalog::with(&[]).all().count() + 1);
    let optional = specs.iter().filter(|spec| spec.may_be_left_out());
    assert_eq!(optional.map(Spec::text).collect::<Vec<_>>(), ["far"]);
}

#[test]
fn a_mistake_is_named_with_its_remedy() {
    for (text, remedy) in [
        ("clok", "did you mean \"clock\""),
        ("", "name a policy"),
        ("clock:bits", "key=value"),
        ("clock:bits=0", "whole number from 1 to 32"),
        ("clock:bits=1.5", "whole number"),
        ("clock:bits=2:bits=3", "twice"),
        ("clock:bits=2,load=clear", "follow a colon"),
        ("clock:hand=2", "it takes load, bits"),
        ("lru:ties=fifo", "it takes none"),
        ("exec", "takes a shell command"),
        ("exec:python3 mine.py", "own command line"),
        ("lfu:ties=mru", "lru or fifo"),
        ("dg:alpha=nan", "number from"),
    ] {
        let error = Catalog::with(&[]).parse_lists(&[text]).unwrap_err().to_string();
        assert!(error.contains(remedy), "{text}: {error}");
    }
}

#[test]
fn a_command_keeps_its_commas() {
    let items =
        Vec::from_iter(split_lists(&["lru,clock:bits=2, EXEC:awk -F, 'a,b',exec:./mine x,lru"]));
    assert_eq!(items, ["lru", "clock:bits=2", "EXEC:awk -F, 'a,b'", "exec:./mine x,lru"]);
}
