"""From a site's screened curves to its trends, rates and alerts."""
