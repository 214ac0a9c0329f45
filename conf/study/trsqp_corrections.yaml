description: The three corrections at their defaults on the four first-order examples
problem: [form_example_1, form_example_2, form_example_3, form_example_4]
method: [sorm, line, importance]
