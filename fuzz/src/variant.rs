//! One way to configure hotphi, as a line of text that a reproducer can hold.

use std::fmt;
use std::str::FromStr;

use fastrand::Rng;
use hotphi::internals;
use hotphi_vm::runtime::Mode;
use hotphi_vm::tiering::Tier;

/// Deep enough that a call runs out of fuel first, since the depth of the stack differs between tiers.
const STACK_SIZE: usize = 256 << 20;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Variant {
    /// `None` for `auto`.
    pub tier: Option<Tier>,
    /// In `auto`, move up after so many calls or back edges. Otherwise the real policy decides, in a hurry.
    pub every: Option<u32>,
    pub registers: Option<u8>,
    /// The seed of the nonsense that overwrites the profiles before each call.
    pub lies: Option<u32>,
    /// Whether the compiler checks its own work, which takes longer than all the rest.
    pub verify: bool,
    pub baseline: bool,
    pub intervals: bool,
    pub explicit_bounds: bool,
    pub metered: bool,
    pub interruptible: bool,
    pub disabled: Vec<String>,
}

impl Variant {
    /// What every other variant must agree with. Its fuel ends any program.
    pub fn reference() -> Variant {
        Variant { tier: Some(Tier::Interp), metered: true, ..Variant::default() }
    }

    /// Each tier at least once, each in a configuration of its own.
    pub fn sample(rng: &mut Rng) -> Vec<Variant> {
        let compiled = [Some(Tier::Quick), Some(Tier::Opt), Some(Tier::Opt), None, None, None];
        let tiers = compiled.into_iter().filter(|_| internals::HAS_JIT).chain([Some(Tier::Interp)]);
        tiers.map(|tier| Variant::random(rng, tier)).collect()
    }

    fn random(rng: &mut Rng, tier: Option<Tier>) -> Variant {
        let odds_of_disabling = [0, 0, 2, 5][rng.usize(..4)];
        let disabled = internals::optional_passes().filter(|_| rng.u8(..10) < odds_of_disabling).map(str::to_owned);
        Variant {
            disabled: disabled.collect(),
            tier,
            every: (tier.is_none() && rng.u8(..6) > 0).then(|| 1 << rng.u8(..7)).map(|most| rng.u32(1..=most)),
            registers: (rng.u8(..3) == 0).then(|| rng.u8(5..=8)),
            lies: (tier.is_none() && rng.bool()).then(|| rng.u32(..)),
            verify: rng.u8(..4) == 0,
            baseline: rng.u8(..4) == 0,
            intervals: rng.u8(..6) == 0,
            explicit_bounds: rng.u8(..3) == 0,
            metered: rng.u8(..3) == 0,
            interruptible: rng.u8(..6) == 0,
        }
    }

    /// The variants that differ from this one by having one thing less.
    pub fn simpler(&self) -> Vec<Variant> {
        let text = self.to_string();
        let words: Vec<&str> = text.split(' ').collect();
        let without = |at: usize| [&words[..at], &words[at + 1..]].concat().join(" ").parse().ok();
        (1..words.len()).filter_map(without).collect()
    }

    pub fn config(&self) -> hotphi::Config {
        let mut config = hotphi::Config::new();
        config.compiler_threads(0).quick_threshold(1).opt_threshold(4).max_wasm_stack(STACK_SIZE);
        config.consume_fuel(self.metered).signals_based_traps(!self.explicit_bounds);
        let settings = internals::settings(&mut config);
        settings.mode = self.tier.map_or(Mode::Auto, Mode::Only);
        settings.interruptible = self.interruptible;
        (settings.thresholds.every, settings.thresholds.osr) = (self.every, 1);
        let options = internals::compiler_options(&mut config);
        (options.verify, options.registers, options.baseline) = (self.verify, self.registers, self.baseline);
        options.intervals = self.intervals;
        options.disabled.clone_from(&self.disabled);
        config
    }
}

impl fmt::Display for Variant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.tier.map_or("auto", Tier::name))?;
        let numbers = [("every", self.every), ("registers", self.registers.map(u32::from)), ("lies", self.lies)];
        for (name, number) in numbers {
            number.iter().try_for_each(|number| write!(f, " {name}={number}"))?;
        }
        let flags = [
            ("verify", self.verify),
            ("baseline", self.baseline),
            ("intervals", self.intervals),
            ("explicit-bounds", self.explicit_bounds),
            ("metered", self.metered),
            ("interruptible", self.interruptible),
        ];
        flags.iter().filter(|(_, is_set)| *is_set).try_for_each(|(name, _)| write!(f, " {name}"))?;
        self.disabled.iter().try_for_each(|pass| write!(f, " disable={pass}"))
    }
}

impl FromStr for Variant {
    type Err = String;

    fn from_str(line: &str) -> Result<Variant, String> {
        let mut variant = Variant::default();
        for word in line.split_whitespace() {
            let unknown = || format!("`{word}` is not part of a configuration");
            match word.split_once('=').unwrap_or((word, "")) {
                ("every", number) => variant.every = Some(number.parse().map_err(|_| unknown())?),
                ("registers", number) => variant.registers = Some(number.parse().map_err(|_| unknown())?),
                ("lies", number) => variant.lies = Some(number.parse().map_err(|_| unknown())?),
                ("disable", pass) => variant.disabled.push(pass.to_owned()),
                ("verify", "") => variant.verify = true,
                ("baseline", "") => variant.baseline = true,
                ("intervals", "") => variant.intervals = true,
                ("explicit-bounds", "") => variant.explicit_bounds = true,
                ("metered", "") => variant.metered = true,
                ("interruptible", "") => variant.interruptible = true,
                ("auto", "") => variant.tier = None,
                _ => variant.tier = Some(Tier::ALL.into_iter().find(|tier| tier.name() == word).ok_or_else(unknown)?),
            }
        }
        Ok(variant)
    }
}
