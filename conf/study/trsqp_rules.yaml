description: The five step rules on the four first-order examples (Tables 2, 3, 4 and 6)
problem: [form_example_1, form_example_2, form_example_3, form_example_4]
method: [trsqp, dstm, cfsl, hlrf, ihlrf]
