"""Single steps in time. They see the flows that terms give, and know no formula."""
