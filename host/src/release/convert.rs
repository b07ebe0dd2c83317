//! `convert`: a budget in the other kinds, and split among releases.

use geodp::{NoiseFamily, PrivacyLoss};

use crate::error::Result;
use crate::options::Options;
use crate::report::json::{Object, object};
use crate::report::words::{budget_options, budget_phrase, grouped, in_full, table};
use crate::report::{Body, Report, loss_json};

const FAMILIES: [(NoiseFamily, &str, &str); 3] = [
    (NoiseFamily::Gaussian, "gaussian", "Gaussian noise"),
    (NoiseFamily::Pure, "pure", "Laplace or K-norm noise"),
    (NoiseFamily::Any, "any", "any mix of them"),
];

/// The options' budget as ε, ρ and (ε, δ), for each family of noise. With `--releases`, the budget for each of that many.
///
/// Beside `--rho`, `--delta` is the δ to state an ε at.
pub fn convert(options: &Options) -> Result<Report> {
    let (loss, delta) = options.loss_to_convert()?;
    let is_pure = matches!(loss, PrivacyLoss::Pure { .. });
    let mut fields = object! { "budget": loss_json(loss) };
    let mut rows = vec![["with", "rho", "epsilon", "delta"].map(str::to_owned)];
    let mut each = Object::new();
    let mut splits = Vec::new();
    for (noise, key, name) in
        FAMILIES.into_iter().filter(|family| !is_pure || family.0 != NoiseFamily::Gaussian)
    {
        let rho = loss.to_rho(noise)?;
        let needs_delta = !is_pure && noise != NoiseFamily::Pure;
        let epsilon = (delta != 0.0 || !needs_delta).then(|| loss.to_epsilon(delta, noise)).transpose()?;
        let delta = epsilon.map(|_| if needs_delta { delta } else { 0.0 });
        let converted = object! { "rho": rho, "epsilon": epsilon, "delta": delta };
        fields.insert(key.into(), with_sigma(converted, loss, noise)?.into());
        let shown = |value: Option<f64>, absent: &str| value.map_or(absent.to_owned(), in_full);
        rows.push([name.into(), in_full(rho), shown(epsilon, "pass --delta D"), shown(delta, "")]);

        if let Some(releases) = options.releases {
            let part = loss.tight_split(releases, noise)?;
            each.insert(key.into(), with_sigma(loss_json(part), part, noise)?.into());
            splits.push([name.into(), budget_options(part), method_for(noise, part).into()]);
        }
    }
    let mut text = format!("A budget of {} comes to:\n\n{}", budget_phrase(loss), table(&rows));
    if matches!(loss, PrivacyLoss::Approximate { .. }) {
        text += "\nThe last rho is the largest that ensures this budget whatever the noise.\n";
    }
    if let Some(releases) = options.releases {
        fields.extend(object! { "releases": releases, "each": each });
        text += &format!(
            "\nTo keep {} releases within it, give each:\n\n{}",
            grouped(releases.into()),
            table(&splits)
        );
    }
    Ok(Report::new(fields, Body::Text(text)))
}

/// Adds the deviation of Gaussian noise, for a sensitivity of one.
fn with_sigma(mut fields: Object, loss: PrivacyLoss, noise: NoiseFamily) -> Result<Object> {
    if noise == NoiseFamily::Gaussian {
        fields.extend(object! { "sigma": (0.5 / loss.to_rho(noise)?).sqrt() });
    }
    Ok(fields)
}

/// A ρ does not itself pick the noise that it was worked out for.
fn method_for(noise: NoiseFamily, part: PrivacyLoss) -> &'static str {
    match (noise, part) {
        (NoiseFamily::Gaussian, PrivacyLoss::Zcdp { .. }) => "--method gaussian",
        _ => "",
    }
}
